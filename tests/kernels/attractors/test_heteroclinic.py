"""Loops of boundary saddles. The condition for three species is May and Leonard's (1975)."""

import numpy as np
import pytest
from pytest import approx

RANGE = {"low": 0.05, "high": 1}


def ring(names, *effects):
    """Each species is held back by the next ones, in turn, by these amounts."""
    others = [(names * 2)[i + 1 :] for i in range(len(names))]
    terms = ["".join(f" - {a}*{y}" for a, y in zip(effects, rest, strict=False)) for rest in others]
    return {x: f"{x}*(1 - {x}{term})" for x, term in zip(names, terms, strict=True)}


def test_may_and_leonards_cycle_attracts_exactly_where_they_say(solve):
    a, b = np.linspace(0.13, 0.93, 5), np.linspace(1.02, 2.02, 5)
    starts = dict.fromkeys("xyz", RANGE)
    found = solve(ring("xyz", "a", "b"), grid={"a": a, "b": b}, initial=starts, ensemble={"members": 4})
    excess = (a[:, None] + b - 2).round(9)
    kinds = np.select([excess > 0, excess < 0], ["heteroclinic", "equilibrium"], "neutral_cycle")
    assert np.array(found.attractor_kind)[..., 0].tolist() == kinds.tolist()
    assert (found.basin_fraction[..., 0] == 1).all()
    assert (found.attractor_min[excess > 0, 0] == 0).all()
    assert found.attractor_max[excess > 0, 0] == approx(1, abs=0.01)
    assert np.isnan(found.attractor_mean[excess > 0, 0]).all()


@pytest.mark.parametrize(("a", "b"), [(0.5, 1.503), (0.9, 3), (0.02, 6), (1.7, 0.6)])
def test_weak_and_strong_cycles_are_found(solve, a, b):
    found = solve(ring("xyz", a, b), initial={"x": 0.5, "y": 0.3, "z": 0.1})
    assert (found.regime, found.attractor_kind[0]) == ("aperiodic_coexistence", "heteroclinic")


def test_a_loop_may_have_four_saddles(solve):
    found = solve(ring("xyzw", 0.6, 2.5, 2), initial=dict.fromkeys("xyzw", RANGE), ensemble={"members": 4})
    assert found.attractor_kind[:2] == ["heteroclinic", "none"]


def test_a_species_may_be_excluded_by_a_loop(solve):
    equations = ring("xyz", 0.8, 1.5) | {"w": "w*(0.5 - x - y - z - w)"}
    found = solve(equations, initial={"x": 0.5, "y": 0.3, "z": 0.1, "w": 0.2})
    assert (found.regime, found.attractor_kind[0]) == ("partial", "heteroclinic")
    assert found.invasion_rate[0] == approx([np.nan, np.nan, np.nan, -0.5], nan_ok=True)


def test_a_counter_that_runs_at_one_saddle_grows_for_ever(solve):
    starts = {"x": 0.5, "y": 0.3, "z": 0.1, "C": 0, "D": 0}
    found = solve(ring("xyz", 0.8, 1.5) | {"C": "y", "D": "x*y"}, initial=starts)
    for summary in found.attractor_min, found.attractor_mean, found.attractor_max:
        assert summary[0, 3:] == approx([np.inf, np.nan], nan_ok=True)


def test_a_cycle_close_to_the_boundary_is_no_loop(solve):
    equations = {x: f"{rate} + 1e-12" for x, rate in ring("xyz", 0.8, 1.5).items()}
    found = solve(equations, initial={"x": 0.5, "y": 0.3, "z": 0.1})
    assert found.attractor_kind[:2] == ["cycle", "none"]


def test_a_threshold_ends_the_loop_with_one_winner(solve):
    starts = {"x": 0.5, "y": 0.3, "z": 0.1}
    found = solve(ring("xyz", 0.8, 1.5), initial=starts, solver={"extinction_threshold": 1e-9})
    assert sorted(found.survival) == [0, 0, 1]
