import itertools

import numpy as np
import pytest
from pytest import approx

from sweep.kernels.attractors.attractor import CHAOTIC, OBSERVED, QUASIPERIODIC
from sweep.kernels.attractors.detectors import aperiodic

GOLDEN = (5**0.5 - 1) / 2


def judge(own, orbit, half, detector=None):
    """One block of an `orbit` of (coordinates, e-folds of separation). Returns the attractor, or None."""
    detector = detector or aperiodic.blank_aperiodic_detector(own.attractor())
    trajectory, separation, before = own.trajectory, aperiodic.Separation(), next(orbit)[0]
    own.add_return(before)
    separation.since = trajectory.batch.t[0]
    aperiodic.begin_block(detector, trajectory, half)
    own.restart_averages()
    for point, growth in orbit:
        own.add_return(point)
        separation.growth, separation.until = separation.growth + growth, trajectory.batch.t[0]
        aperiodic.add_to_block(detector, trajectory, np.abs(np.subtract(point, before)).max())
        before = point
        if aperiodic.is_half_over(detector, trajectory, separation):
            if detector.second_half:
                break
            aperiodic.begin_second_half(detector, trajectory, separation)
            own.restart_averages()
    found = own.attractor()
    return found if aperiodic.judge_block(detector, trajectory, separation, own.catalogue, found) else None


def logistic_map(decline=0.0, chaotic_for=np.inf):
    """At r = 4 the Lyapunov exponent is log 2, and the mean 1/2. The second species may be dying out."""
    x = 0.1234
    for k in itertools.count():
        x = 4 * x * (1 - x)
        yield [np.log(x), -decline * k], np.log(abs(4 - 8 * x)) if k < chaotic_for else 0.0


def rotation(turn, shrinkage=0.0, growth=0.0):
    for k in itertools.count():
        radius = np.exp(-shrinkage * k)
        yield [radius * np.cos(2 * np.pi * turn * k), radius * np.sin(2 * np.pi * turn * k)], growth


def test_the_logistic_map_is_chaotic_with_its_known_exponent(script):
    own = script(2)
    found = judge(own, logistic_map(), 500)
    assert (found.kind, found.evidence, own.last_entry.rule.name) == (CHAOTIC, OBSERVED, "chaos")
    assert (found.lyapunov, found.mean[0]) == (approx(np.log(2), rel=0.01), approx(0.5, abs=0.03))


@pytest.mark.parametrize(
    ("orbit", "half"),
    [(logistic_map(), 125), (logistic_map(chaotic_for=550), 500), (logistic_map(decline=1e-3), 500)],
    ids=["too short a block", "chaos that ends", "a species that declines"],
)
def test_chaos_must_last_and_be_stationary(script, orbit, half):
    assert judge(script(2), orbit, half) is None


def test_beside_another_attractor_the_usual_block_is_too_short(script):
    own = script(2)
    detector = aperiodic.blank_aperiodic_detector(own.attractor())
    detector.long_transient_check = True
    assert judge(own, logistic_map(), 500, detector) is None


def test_an_irrational_rotation_is_a_torus(script):
    found = judge(script(2), rotation(GOLDEN), 2000)
    assert (found.kind, found.lyapunov) == (QUASIPERIODIC, 0)


@pytest.mark.parametrize(
    "orbit", [rotation(GOLDEN, 2e-5), rotation(GOLDEN, growth=-0.01)], ids=["spiral", "converging"]
)
def test_a_slow_approach_is_no_torus(script, orbit):
    assert judge(script(2), orbit, 2000) is None


def test_a_long_period_is_no_torus_and_is_passed_on(script):
    own = script(2)
    detector = aperiodic.blank_aperiodic_detector(own.attractor())
    assert judge(own, rotation(89 / 233), 2000, detector) is None
    assert detector.long_lag == 233


def test_the_perturbed_trajectory_pauses_and_comes_back_for_four_times_as_long(script):
    """With one e-fold in each return, chaos is plain after 17."""
    own, separation, running, plans = script(2), aperiodic.Separation(), True, {}
    detector, trajectory = aperiodic.blank_aperiodic_detector(own.attractor()), own.trajectory
    own.add_return([0, 0])
    aperiodic.begin_block(detector, trajectory, 500)
    for count, (point, _) in zip(range(1, 1001), logistic_map(), strict=False):
        own.add_return(point)
        separation.growth += running
        aperiodic.add_to_block(detector, trajectory, 1.0)
        if plan := aperiodic.plan_perturbed_trajectory(detector, trajectory, separation, running):
            plans[count], running = plan, plan != aperiodic.PAUSE
        if count == 500:
            aperiodic.begin_second_half(detector, trajectory, separation)
    assert plans == {17: aperiodic.PAUSE, 1000 - 4 * 17: aperiodic.RESUME, 1000 - 59: aperiodic.RESET_CLOCK}
