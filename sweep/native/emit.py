"""Expression graphs to object code, for one lane or for all.

Graphs are straight-line arithmetic, so they go to LLVM directly: numba's type inference would take minutes over
the thousands of terms in a food web's Taylor series. Only numbers and operation names reach the generated text.
"""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm

from sweep.model.expression import Expr, walk
from sweep.native.cpu import TRIPLE, WIDTH, target_machine
from sweep.native.pieces import unroll
from sweep.native.tables import tabulate


@dataclass(frozen=True)
class Formula:
    """A function f(first, second, out). The inputs may be any nodes: the graph is cut there.

    With `lanes`, every input and output is a row of WIDTH doubles. `out` may overlap `first`.
    A `schedule` lists nodes to compute first, in an order that LLVM is then made to keep.
    """

    first: Sequence[Expr]
    second: Sequence[Expr]
    out: Sequence[Expr]
    lanes: bool = False
    schedule: Sequence[Expr] = ()


# A formula with more nodes becomes a table, which compiles ten times as fast and runs at under half the speed. One
# with a schedule is where a run spends its time, and so is worth a longer wait.
MOST_UNROLLED, MOST_SCHEDULED = 8000, 40_000
_RUNTIME = "numba", "_ZN5numba", "NRT", "Py", "_Py"  # how the names of numba's and Python's own functions begin
_scheduler_option = threading.Lock()


def _define(name: str, formula: Formula, declarations: set[str]) -> str:
    arrays, lanes = (formula.first, formula.second, formula.out), WIDTH if formula.lanes else 1
    inputs = {*formula.first, *formula.second}
    nodes = walk(formula.out, leaves=inputs)
    if len(nodes) > (MOST_SCHEDULED if formula.schedule else MOST_UNROLLED):
        return tabulate(name, nodes, arrays, lanes, declarations)
    if formula.schedule:
        needed = set(nodes)
        nodes = [node for node in walk([*formula.schedule, *formula.out], leaves=inputs) if node in needed]
    return unroll(name, nodes, arrays, lanes, declarations)


def compile_formulas(formulas: Mapping[str, Formula]) -> bytes:
    declarations: set[str] = set()
    definitions = [_define("formula_" + name, formula, declarations) for name, formula in formulas.items()]
    code = llvm.parse_assembly("\n".join([*sorted(declarations), *definitions]), llvm.create_context())
    if not any(formula.schedule for formula in formulas.values()):
        return object_code(code, optimise=False)
    with _scheduler_option:  # LLVM has no such setting for one function, only for the process
        llvm.set_option("sweep", "-enable-misched=false")
        try:
            return object_code(code, optimise=False)
        finally:
            llvm.set_option("sweep", "-enable-misched=true")


def object_code(code: Any, optimise: bool) -> bytes:
    machine = target_machine()
    code.triple, code.data_layout = TRIPLE, str(machine.target_data)
    if optimise:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # Kernels are vectorised by hand, and their scalar loops run over a few species.
        tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(code, passes)
    runtime = [f.name for f in code.functions if f.is_declaration and f.name.startswith(_RUNTIME)]
    if runtime:
        raise RuntimeError(f"kernels run without numba's runtime, but this one needs {runtime}")
    return bytes(machine.emit_object(code))
