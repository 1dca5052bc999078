import numpy as np
import pytest
from pytest import approx

from sweep.kernels.attractors.cell import MARGINAL, NONE, STABLE, UNSTABLE, UNUSED
from sweep.kernels.attractors.detectors import equilibrium
from sweep.kernels.attractors.detectors.equilibrium import EquilibriumDetector

POINT = np.array([2.0, 5.0])


def first_finding(own, path):
    """The time and the slot, with windows of one unit of time."""
    detector = EquilibriumDetector()
    for t in own.windows(path, range(1, 30)):
        if (slot := equilibrium.approached_equilibrium(detector, own.trajectory)) != NONE:
            return t, slot
    return None


@pytest.mark.parametrize("stability", [STABLE, MARGINAL])
def test_a_point_is_reached_after_three_windows_near_it(script, stability):
    """exp(-t) is first below 3e-3 throughout the window from 6 to 7."""
    own = script(2, [([1, 0], UNSTABLE), (POINT, stability)])
    assert first_finding(own, lambda t: POINT * (1 + np.exp(-t))) == (9, 1)
    assert own.last_entry.rule.name == "approach"
    assert own.last_entry.values == approx((1, np.exp(-8), 3))


@pytest.mark.parametrize(
    ("equilibria", "departure"),
    [
        ([(POINT, UNSTABLE)], lambda t: np.exp(-t)),
        ([(POINT, UNUSED)], lambda t: np.exp(-t)),
        ([(POINT, STABLE)], lambda t: 1e-5 * np.exp(0.2 * t)),
        ([(POINT, STABLE)], lambda t: 0.01 + np.exp(-t)),
        ([(POINT, STABLE), (POINT * 1.003, UNSTABLE)], lambda t: 0.001 + 0.001 / t),
    ],
    ids=["unstable", "unused", "receding", "stopping short", "beside a saddle"],
)
def test_other_paths_reach_nothing(script, equilibria, departure):
    assert first_finding(script(2, equilibria), lambda t: POINT * (1 + departure(t))) is None


def test_the_list_does_not_hold_on_another_level_set(script):
    own = script(2, [(POINT, STABLE)])
    own.trajectory.on_other_level_set = True
    assert first_finding(own, lambda t: POINT * (1 + np.exp(-t))) is None


def test_an_absent_species_is_judged_by_its_own_peak(script):
    """exp(-t) is below 3e-4 of exp(-1) from t = 9.1, at any scale."""
    for scale in 1e-9, 1e9:
        assert first_finding(script(2, [([2, 0], STABLE)]), lambda t, k=scale: [2, k * np.exp(-t)]) == (13, 0)


def test_the_nearest_equilibrium_is_the_one_that_the_box_strays_least_from(script):
    random = np.random.default_rng(0)
    for _ in range(50):
        points, (low, high) = random.uniform(1, 1.5, (4, 3)), np.sort(random.uniform(1, 1.5, (2, 3)), axis=0)
        distances = (np.maximum(high - points, points - low) / points).max(axis=1)
        own = script(3, [(point, UNSTABLE) for point in points])
        found = equilibrium.nearest_equilibrium(own.trajectory, np.log(low), np.log(high))
        assert found == approx((distances.argmin(), distances.min()))


@pytest.mark.parametrize(("departure", "rests"), [(lambda t: 1e-7 / t, True), (lambda t: 1e-9 * t, False)])
def test_a_slow_drift_is_not_rest(script, departure, rests):
    own = script(2)
    for _ in own.windows(lambda t: POINT * (1 + departure(t)), [1, 2, 4, 8, 16]):
        found = equilibrium.is_at_rest(EquilibriumDetector(), own.trajectory)
    assert found == rests
    assert equilibrium.suggests_point(EquilibriumDetector(), own.trajectory)
