"""Bounds must hold the values that plain evaluation gives anywhere in the box."""

import numpy as np
import pytest

from sweep.model.expression import OPERATIONS, apply, evaluate, state
from sweep.model.intervals import bounds, enclose

X, Y, Z = map(state, range(3))
OPERANDS = dict.fromkeys(("add", "sub", "mul", "div", "pow", "min", "max"), (X, Y)) | {"where": (X, Y, Z)}
GRAPHS = {op: apply(op, *OPERANDS.get(op, (X,))) for op in OPERATIONS}
GRAPHS |= {f"power {n}": X**n for n in (2, 3, -1, -2, 0.5)}


def boxes():
    """The ends as (symbol, low or high, box), some of them at zero, and points within as (symbol, point, box)."""
    random = np.random.default_rng(0)
    ends = np.sort(random.normal(0, 2, (3, 2, 2000)) * (random.random((3, 2, 2000)) < 0.9), axis=1)
    shares = random.random((3, 50, 2000))
    return ends, (ends[:, :1] + shares * (ends[:, 1:] - ends[:, :1]))


def assert_held(graph, points, low, high):
    (values,) = evaluate([graph], dict(zip((X, Y, Z), points, strict=True)))
    rounding = 1e-12 * (1 + np.abs(np.nan_to_num(values, posinf=0, neginf=0)))
    assert not (np.isfinite(values) & ((values < low - rounding) | (values > high + rounding))).any()
    assert np.isfinite([low, high]).all(axis=0).mean() > 0.1


@pytest.mark.parametrize("name", GRAPHS)
def test_bounds_hold_every_value(name):
    ends, points = boxes()
    low, high = bounds([GRAPHS[name]], dict(zip((X, Y, Z), map(tuple, ends), strict=True)))[GRAPHS[name]]
    assert (low <= high).all()
    assert_held(GRAPHS[name], points, low, high)


@pytest.mark.parametrize("name", GRAPHS)
def test_balls_hold_every_value(name):
    ends, points = boxes()
    radii = [state(3 + i) for i in range(3)]
    (ball,) = enclose([GRAPHS[name]], {x: (x, radius) for x, radius in zip((X, Y, Z), radii, strict=True)})
    given = dict(zip((X, Y, Z, *radii), (*ends.mean(axis=1), *np.ptp(ends, axis=1) / 2), strict=True))
    middle, radius = evaluate(ball, given)
    with np.errstate(invalid="ignore"):
        assert_held(GRAPHS[name], points, middle - radius, middle + radius)


def test_bounds_keep_their_signs_over_endless_ranges():
    share = X / (1 + Y)
    assert bounds([share], {X: (0, np.inf), Y: (0, np.inf)})[share] == (0, np.inf)
    assert bounds([share], {X: (0, 0), Y: (0, np.inf)})[share] == (0, 0)
    assert bounds([share], {X: (1e-200, 1e200), Y: (0, 1)})[share] == (5e-201, 1e200)
    assert bounds([share], {X: (1, 2)})[share] == (-np.inf, np.inf)
