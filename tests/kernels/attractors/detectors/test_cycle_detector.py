import numpy as np
import pytest
from pytest import approx

from sweep.kernels.attractors.attractor import CYCLE
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.detectors import cycle


def follow(own, values, **turn):
    """Returns whose second coordinate takes these values. Yields the detector after each but the first."""
    detector = cycle.blank_cycle_detector(2, 2)
    for value in values:
        own.add_return([0, value], **turn)
        if own.trajectory.returns.count > 1:
            cycle.measure_gap(detector, own.trajectory, 1e-12, 0)
            yield detector


def logistic_map(r, count):
    x = 0.3
    for _ in range(count):
        yield (x := r * x * (1 - x))


@pytest.mark.parametrize(("r", "period"), [(2.8, 1), (2.98, 1), (3.2, 2), (3.5, 4), (3.56, 8), (3.835, 3), (3.74, 5)])
def test_the_logistic_maps_orbits_close_with_their_least_periods(script, r, period):
    """At 2.98 alternate returns close long before successive ones do."""
    own = script(2, ordinary=False)
    for detector in follow(own, logistic_map(r, 2000), interval=0.7):
        if cycle.judge_closure(detector, own.trajectory, False) == cycle.CLOSED:
            break
    cycle.begin_timing(detector, own.trajectory)
    assert (detector.closures, detector.lag, detector.period) == (2, period, approx(0.7 * period))
    assert detector.timing_end == approx(own.trajectory.batch.t[0] + 0.7 * period)


def test_chaos_never_closes(script):
    own = script(2, ordinary=False)
    findings = {cycle.judge_closure(x, own.trajectory, False) for x in follow(own, logistic_map(3.9, 500))}
    assert findings == {cycle.OPEN}


def test_a_refuted_cycle_is_given_up_and_never_accepted(script):
    own = script(2)
    findings = [cycle.judge_closure(x, own.trajectory, True) for x in follow(own, [0.5] * 200)]
    assert (set(findings), findings[-1]) == ({cycle.OPEN, cycle.STUCK}, cycle.STUCK)


@pytest.mark.parametrize("multiplier", [0.2, 0.6, -0.3])
def test_the_guess_is_the_limit_of_geometric_returns(script, multiplier):
    own = script(2)
    for detector in follow(own, 1.5 + 0.05 * multiplier ** np.arange(30), interval=2.0):
        if cycle.suggests_cycle(detector, own.trajectory, False, False):
            break
    assert (detector.point[1], detector.period, detector.creeping) == (approx(1.5, abs=1e-12), 2.0, False)
    assert own.trajectory.returns.count < 12


@pytest.mark.parametrize(("creep", "under_test", "first"), [(True, False, 3), (False, False, 41), (True, True, None)])
def test_a_slow_drift_is_proposed_at_once_only_with_the_shortcut(script, creep, under_test, first):
    own = script(2, creep=creep)
    counts = (
        own.trajectory.returns.count
        for detector in follow(own, 0.999 ** np.arange(60))
        if cycle.suggests_cycle(detector, own.trajectory, under_test, False)
    )
    assert next(counts, None) == first


@pytest.mark.parametrize(
    ("limit", "multiplier", "interval", "reached"),
    [(1, 0.8, 1, True), (1, 0.99, 1, False), (1.002, 0.8, 1, False), (1, 0.8, 1.05, False)],
    ids=["as it should", "too slowly", "to a neighbour", "off schedule"],
)
def test_a_known_cycle_is_approached_at_its_own_rate(script, limit, multiplier, interval, reached):
    own = script(2)
    known, own.catalogue.count = own.catalogue.attractors[0], 1
    known.kind, known.row, known.lag, known.amplitude, known.period = CYCLE, 0, 1, 1.0, 1.0
    known.point[:], known.persists[:], known.return_rate = [0, 1], 1, -np.log(0.8)
    returns = follow(own, limit + 0.02 * multiplier ** np.arange(400), interval=interval)
    found = {cycle.approached_cycle(own.trajectory, own.catalogue) for _ in returns}
    assert found == ({NONE, 0} if reached else {NONE})
