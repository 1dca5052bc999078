"""May and Leonard's three competitors. A round of their loop is ((b - 1)/(1 - a))^3 times as long as the last."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

from sweep.kernels.attractors.attractor import HETEROCLINIC
from sweep.kernels.attractors.cell import UNSTABLE
from sweep.kernels.attractors.detectors import heteroclinic


def visit(script, a, b, order, depths, bystander=-1.0):
    """The detector, and the visit at which it found a loop. A fourth species has the invasion rate `bystander`."""
    own = script(4, [(point, UNSTABLE) for point in np.eye(4)[:3]])
    for slot in range(3):
        own.trajectory.cell.equilibria.invasion[slot] = [*np.roll([np.nan, 1 - a, 1 - b], slot), bystander]
    own.trajectory.window.peak[:] = 0
    detector = heteroclinic.blank_heteroclinic_detector(4, 3)
    for count, (slot, depth) in enumerate(zip(order, depths, strict=True), 1):
        own.move_to(count, np.exp([*np.roll([0, -depth, -5], slot), -500]))
        if heteroclinic.finds_attracting_loop(detector, own.trajectory):
            return own, detector, count
    return own, detector, None


@pytest.mark.parametrize(("a", "b"), [(0.8, 1.3), (0.5, 1.501), (0.1, 3)])
def test_the_loop_attracts_where_a_and_b_add_up_to_more_than_two(script, a, b):
    own, detector, count = visit(script, a, b, [0, 1, 2, 0], [20, 30, 40, 50])
    assert count == 4
    assert own.last_entry.values == approx((0, 3, ((b - 1) / (1 - a)) ** 3))
    found = own.attractor()
    heteroclinic.describe_loop(detector, own.trajectory, found)
    assert (found.kind, found.invasion[3]) == (HETEROCLINIC, approx(-1))
    assert_array_equal(found.persists, [1, 1, 1, 0])


@pytest.mark.parametrize(
    ("b", "order", "depths", "bystander"),
    [
        (1.19, [0, 1, 2, 0], [20, 30, 40, 50], -1),
        (1.3, [0, 1, 2, 0], [50, 40, 30, 20], -1),
        (1.3, [0, 2, 1, 0], [20, 30, 40, 50], -1),
        (1.3, [0, 0, 0, 0], [20, 30, 40, 50], -1),
        (1.3, [0, 1, 2, 0], [20, 30, 40, 50], 0.01),
    ],
    ids=["repelling", "shallower troughs", "the wrong way round", "one saddle", "invaded"],
)
def test_other_visits_show_no_loop(script, b, order, depths, bystander):
    assert visit(script, 0.8, b, order, depths, bystander)[2] is None


@pytest.mark.parametrize(("depth", "watching"), [(5, False), (15, True)])
def test_saddles_are_watched_for_after_a_deep_trough(script, depth, watching):
    own, detector = script(3, [([1, 0, 0], UNSTABLE)]), heteroclinic.blank_heteroclinic_detector(3, 1)
    for _ in own.windows(lambda t: [1, 1, np.exp(-depth * np.sin(np.pi * t) ** 2)], [1, 2]):
        heteroclinic.decide_whether_to_watch(detector, own.trajectory)
    assert detector.watching == watching
