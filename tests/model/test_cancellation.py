import numpy as np
import pytest

from sweep import Model
from sweep.kernels.equilibria.formulas import linearisation
from sweep.model.cancellation import without_cancellation
from sweep.model.expression import evaluate, state
from sweep.structure.per_capita import per_capita_rate

TINY = 1e-20
# Each formula, with numpy's form of it and the first term of its series at TINY.
FORMS = [
    ("1 - exp(-3*x)", lambda x: 1 - np.exp(-3 * x), 3 * TINY),
    ("exp(3*x) - 1", lambda x: np.exp(3 * x) - 1, 3 * TINY),
    ("1 - cos(3*x)", lambda x: 1 - np.cos(3 * x), 4.5 * TINY**2),
    ("log(1 + 3*x)", lambda x: np.log(1 + 3 * x), 3 * TINY),
    ("log(x + 1)", lambda x: np.log(x + 1), TINY),
    ("log(1 + (1 - exp(-x)))", lambda x: np.log(2 - np.exp(-x)), TINY),
]


@pytest.mark.parametrize(("text", "function", "at_tiny"), FORMS)
def test_a_rate_keeps_its_value_and_its_digits_wherever_it_is_used(text, function, at_tiny):
    system, x = Model({"x": text}).system, np.linspace(0.1, 2, 9)
    (rate,) = without_cancellation(system.rates)
    np.testing.assert_allclose(evaluate([rate], {state(0): x})[0], function(x), rtol=1e-13)
    for_equilibria = linearisation(system).out[1]
    for_growth = state(0) * per_capita_rate(system.rates[0], 0)
    np.testing.assert_allclose(evaluate([rate, for_equilibria, for_growth], {state(0): TINY}), at_tiny, rtol=1e-14)


@pytest.mark.parametrize("text", ["2 - exp(x)", "1 + exp(x)", "log(2 + x)", "1 - sin(x)"])
def test_what_does_not_cancel_is_left_as_it_was_written(text):
    rates = Model({"x": text}).system.rates
    assert without_cancellation(rates) == list(rates)
