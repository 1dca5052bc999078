import pytest

from sweep.model.calculus import DERIVATIVES, directional_derivative
from sweep.model.expression import OPERATIONS, apply, evaluate, number, state


@pytest.mark.parametrize("name", sorted(DERIVATIVES.keys() & OPERATIONS.keys()))
def test_each_rule_agrees_with_a_complex_step(name):
    x, step = state(0), 1e-30
    slopes = directional_derivative([apply(name, x)], {x: number(3)})
    expected = OPERATIONS[name](0.7 + 3j * step).imag / step
    assert evaluate(slopes, {x: 0.7}) == pytest.approx([expected], rel=1e-14)
