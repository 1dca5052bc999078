"""How much of a core's arithmetic the Taylor kernel uses."""

import ctypes

import llvmlite.binding as llvm

from benchmarks.race import timed
from sweep.kernels.job_structure import problem_of
from sweep.kernels.solver import Solver
from sweep.kernels.steppers.methods import methods_for
from sweep.kernels.steppers.taylor_series import Expansion
from sweep.model.expression import walk
from sweep.native.cpu import WIDTH
from sweep.native.emit import object_code
from sweep.native.libraries import Library
from sweep.native.memory import aligned

CHAINS, ROUNDS = 6, 500_000  # two registers a chain: enough to fill the pipelines, and few enough for AVX2's sixteen


def multiply_add_rate() -> float:
    """Floating-point operations a second, two for each multiply-add, in independent chains that stay in registers.

    It is a loop in LLVM's language because a `Formula` has none, and its straight-line code falls short of the peak.
    """
    lanes, chains = f"<{WIDTH} x double>", range(CHAINS)
    lines = ["define void @chains(ptr %rows) {", "start:", f"%a = load {lanes}, ptr %rows, align 8"]
    lines += [f"%row{i} = getelementptr {lanes}, ptr %rows, i64 {i + 1}" for i in chains]
    lines += [f"%first{i} = load {lanes}, ptr %row{i}, align 8" for i in chains]
    lines += ["br label %loop", "loop:", "%done = phi i64 [0, %start], [%count, %loop]"]
    lines += [f"%x{i} = phi {lanes} [%first{i}, %start], [%next{i}, %loop]" for i in chains]
    lines += [f"%product{i} = fmul contract {lanes} %x{i}, %a" for i in chains]
    lines += [f"%next{i} = fadd contract {lanes} %product{i}, %a" for i in chains]
    lines += ["%count = add i64 %done, 1", f"%more = icmp ult i64 %count, {ROUNDS}"]
    lines += ["br i1 %more, label %loop, label %end", "end:"]
    lines += [*(f"store {lanes} %next{i}, ptr %row{i}, align 8" for i in chains), "ret void", "}"]
    library = Library(object_code(llvm.parse_assembly("\n".join(lines)), optimise=False), {})
    run, rows = (
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.symbol("chains").address),
        aligned(CHAINS + 1, WIDTH, fill=0.5),
    )
    return 2 * ROUNDS * CHAINS * WIDTH / min(timed(lambda: run(rows.ctypes.data))[0] for _ in range(200))


def step_operations(solver: Solver) -> tuple[int, int]:
    """The order of the Taylor step, and the sums and products in its graph. Those inside exp are left out."""
    problem = problem_of(solver.job)
    order = methods_for(problem)[0].integrator(1e100).batch.polynomial.shape[1] - 1
    step = Expansion(problem.coordinates).formula(order)
    inputs = {*step.first, *step.second}
    return order, sum(x.op in ("add", "sub", "mul") for x in walk(step.out, leaves=inputs) if x not in inputs)


def print_share(solver: Solver, steps: float, seconds: float) -> None:
    """`steps` and `seconds` are for each trajectory, so idle lanes and all that surrounds a step count against it."""
    peak = multiply_add_rate()
    order, operations = step_operations(solver)
    rate = operations * steps / seconds
    print(f"  A trajectory takes {steps:.0f} steps of order {order}, each with {operations} sums and products:")
    print(f"  {rate / 1e9:.1f} GFLOP/s, {rate / peak:.0%} of the core's measured peak of {peak / 1e9:.1f}")
