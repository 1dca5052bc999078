"""Formulas that are cut into pieces or turned into tables, against numpy."""

import numpy as np
import pytest

from sweep.model.expression import OPERATIONS, apply, evaluate, number, parameter, state, total, walk
from sweep.native import emit
from sweep.native.cpu import WIDTH
from sweep.native.libraries import Library, launch
from tests.formula_rows import Rows, apply_to_rows

STATES, PARAMETERS = [state(i) for i in range(6)], [parameter(j) for j in range(3)]


def tangle(size):
    """Outputs of every kind, from graphs with every operation and little repetition. Values stay within 0.4 to 2.1."""
    random, known = np.random.default_rng(size), [*STATES[1:], *PARAMETERS]

    def tree(depth):
        if not depth or random.random() < 0.1:
            return known[random.integers(len(known))] if random.random() < 0.9 else number(random.uniform(1, 2))
        op = random.choice([*OPERATIONS, "square"])
        a, b = tree(depth - 1), tree(depth - 1)
        operands = {"where": (a - 1.2345, a, b)} | dict.fromkeys(
            ["add", "sub", "mul", "div", "pow", "min", "max"], (a, b)
        )
        value = a**2 if op == "square" else apply(op, *operands.get(op, (a,)))
        return (
            0.4321 + 1.6 / (1 + 0.1 * apply("abs", value))
            if op in ("floor", "exp", "pow")
            else 1.2 + apply("sin", value) / 2
        )

    while len(walk(known)) < size:
        known.append(tree(3))
    return [STATES[1], known[-1], STATES[0], number(2.5), PARAMETERS[0], *known[9:], total(known), known[-1]]


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [False, True])
@pytest.mark.parametrize("size", [1500, emit.MOST_UNROLLED + 1])
def test_a_large_formula_may_overwrite_its_inputs(size, lanes):
    outputs, width = tangle(size), WIDTH if lanes else 1
    library = Library(emit.compile_formulas({"f": emit.Formula(STATES, PARAMETERS, outputs, lanes)}), {})
    memory, parameters = (np.random.default_rng(0).uniform(0.5, 2, (n, width)) for n in (len(outputs), 3))
    expected = evaluate(outputs, dict(zip([*STATES, *PARAMETERS], [*memory[:6].copy(), *parameters], strict=True)))
    rows = memory.reshape(1, -1)
    launch(apply_to_rows, Rows(formula=library["f"], first=rows, second=parameters.reshape(1, -1), out=rows))
    np.testing.assert_allclose(memory, np.broadcast_arrays(*expected), rtol=1e-11)
