"""Compile one function to LLVM bitcode, with a pipeline of numba's passes that stops before machine code."""

import functools
import operator
from typing import Any

import llvmlite.binding as llvm
from llvmlite.ir import DoubleType
from numba.core import codegen, compiler, ir, typed_passes, typing, untyped_passes
from numba.core.compiler_machinery import AnalysisPass, FunctionPass, PassManager, register_pass
from numba.core.errors import TypingError
from numba.core.lowering import Lower
from numba.core.registry import cpu_target

from sweep.native import dialect, lowering  # noqa: F401  (importing `lowering` registers the dialect with numba)
from sweep.native.call_graph import Compiled, symbol
from sweep.native.calls import declare_callable, fits, signature_of
from sweep.native.cpu import target_machine
from sweep.native.linking import hide_all_but

# In lines of LLVM code. LLVM would put any function into its only caller, and optimise it again at each level.
_LONGEST_INLINED = 550


def bitcode(function: Compiled) -> bytes:
    """A module that defines `symbol(function)`, and only declares the compiled functions that it calls."""
    for callee in dialect.COMPILED:
        declare_callable(callee)
    target, signature = _target(), signature_of(function)
    library = _Unlinked(target.codegen(), function.__name__)
    result = compiler.compile_extra(
        target.typing_context, target, function, signature.args, signature.return_type, _flags(), {}, library, _Pipeline
    )
    code = library.code
    own = code.get_function(result.fndesc.mangled_name)
    if any(other.name == symbol(function) for other in code.functions):
        raise TypingError(f"{function.__name__} calls itself")
    own.name = symbol(function)
    hide_all_but(code, own.name)
    _tidy(code)
    own.add_function_attribute("nounwind")
    if str(own).count("\n") > _LONGEST_INLINED:
        own.add_function_attribute("noinline")
    return bytes(code.as_bitcode())


def _flags() -> Any:
    flags: Any = compiler.Flags()
    flags.error_model = "numpy"  # division by zero gives inf; and without fastmath nothing hides a NaN
    flags.nrt = False  # kernels allocate nothing, so they count no references
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    return flags


def _tidy(code: Any) -> None:
    """Move variables from memory to registers, so that the code's length can be judged. Linking optimises it."""
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(code, llvm.create_pass_builder(_machine(), llvm.create_pipeline_tuning_options()))


_machine = functools.cache(target_machine)


class _Typing(typing.Context):
    """Remembers the signature of each call, which numba finds by trying every meaning of a name such as `+`."""

    def init(self) -> None:
        self._signatures: dict[Any, Any] = {}

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        call = func, tuple(args), tuple(dict(kws).items())
        if self._signatures.get(call) is None:
            self._signatures[call] = super().resolve_function_type(func, args, kws)
        return self._signatures[call]


@functools.cache
def _target() -> Any:
    return cpu_target.target_context.subtarget(typing_context=_Typing())


class _Unlinked(codegen.CodeLibrary):
    """Takes a function's LLVM code, where numba's own library would optimise it and load it."""

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        self._routines: dict[Any, None] = {}

    def add_linking_library(self, library: Any) -> None:
        self._routines[library] = None

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.is_declaration and {function.ftype.return_type, *function.ftype.args} == {DoubleType()}:
                function.attributes.add("readnone")  # C's mathematics may set errno, but no kernel reads that
        self.code = llvm.parse_assembly(str(ir_module))
        for library in self._routines:
            self.code.link_in(_routine(library), preserve=True)
        self.code.verify()

    def _unsupported(self, *_: Any) -> Any:
        raise NotImplementedError("this library only collects code")

    finalize = get_function = get_llvm_str = get_asm_str = _unsupported


@functools.cache
def _routine(library: Any) -> Any:
    """The code of one of numba's own routines, such as `max`, from which the linker takes only what is called."""
    library._ensure_finalized()  # as numba's own libraries do; this links the routines that it calls in turn
    code = llvm.parse_assembly(library.get_llvm_str())
    for function in code.functions:
        if not function.is_declaration and function.linkage == llvm.Linkage.external:
            function.linkage = "linkonce_odr"
    return code


@register_pass(mutates_CFG=False, analysis_only=True)
class _CheckReturns(AnalysisPass):
    _name = "sweep_check_returns"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for returned in block.find_exprs("cast"):
                given = state.typemap[returned.value.name]
                if not fits(state.typingctx, given, state.return_type):
                    raise TypingError(f"{given} is returned, but the annotation is {state.return_type}", returned.loc)
        return False


@register_pass(mutates_CFG=False, analysis_only=False)
class _MultiplySquares(FunctionPass):
    """Turns `x**2` into `x*x`. numba would call a loop for any whole power, and LLVM is told to unroll none."""

    _name = "sweep_multiply_squares"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            assignments = block.find_insts(ir.Assign)
            twos = {a.target.name for a in assignments if isinstance(a.value, ir.Const) and repr(a.value.value) == "2"}
            for power in block.find_exprs("binop"):
                if power.fn is operator.pow and power.rhs.is_temp and power.rhs.name in twos:
                    power.fn, power.rhs = operator.mul, power.lhs
        return True


class _LowerWithLines(Lower):
    def lower_inst(self, inst: Any) -> None:
        self.builder.source_line = inst.loc.line  # for `checks`
        super().lower_inst(inst)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name: Any = "sweep_lowering"
    lowering_class = _LowerWithLines


class _Pipeline(compiler.CompilerBase):
    """numba's other passes serve arrays, reference counts, closures and generators, which kernels do not have."""

    def define_pipelines(self) -> list[PassManager]:
        passes = PassManager("kernel")
        for step, description in (
            (untyped_passes.TranslateByteCode, "reading bytecode"),
            (untyped_passes.FixupArgs, "counting arguments"),
            (_MultiplySquares, "multiplying squares"),
            (untyped_passes.IRProcessing, "following control flow"),
            (untyped_passes.ReconstructSSA, "naming each assignment"),
            (typed_passes.NopythonTypeInference, "inferring types"),
            (_CheckReturns, "checking returns"),
            (typed_passes.PreLowerStripPhis, "joining assignments"),
            (_Lowering, "writing LLVM code"),
        ):
            passes.add_pass(step, description)
        passes.finalize()
        return [passes]
