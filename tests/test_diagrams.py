"""A slice of the diagrams in benchmarks/, and proof that their judge notices mistakes."""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[1]))

from benchmarks.diagrams import curves, reference
from benchmarks.diagrams.jobs import DIAGRAMS
from benchmarks.diagrams.judge import Judge

# The judge compiles its own integrator, which takes about ten seconds the first time.
pytestmark = [pytest.mark.slow, pytest.mark.parametrize("name", ["allee", "holling_tanner"])]


@cache
def drawn(name):
    """The judge, and sweep's drawings of two windows. Each has one curve: a connection, or a fold of cycles."""
    diagram = DIAGRAMS[name]
    return Judge(diagram, reference.load(name)), curves.draw(diagram, "usual"), curves.draw(diagram, "close")


def test_right_curves_pass(name):
    judge, usual, close = drawn(name)
    score = judge.score([usual, close])
    assert score.false + score.missing + score.cut_short + score.abstained == []
    assert score.confirmed == 10


def test_a_shifted_curve_is_false(name):
    judge, usual, _ = drawn(name)
    (curve,) = usual.curves
    shifted = replace(curve, at=curve.at + np.array([3e-4, 0]) * usual.window.width)
    score = judge.score([replace(usual, curves=[shifted])])
    assert len(score.false) == 1
    assert score.confirmed == 0


def test_a_curve_of_the_wrong_kind_is_false(name):
    judge, usual, _ = drawn(name)
    (curve,) = usual.curves
    renamed = replace(curve, kind={"heteroclinic": "homoclinic", "cycle_fold": "period_doubling"}[curve.kind])
    assert judge.score([replace(usual, curves=[renamed])]).false


def test_a_dropped_curve_is_missed_by_the_known_points(name):
    judge, usual, _ = drawn(name)
    (account,) = judge.score([replace(usual, curves=[])]).missing
    assert "known points" in account


def test_a_dropped_curve_is_missed_by_another_window(name):
    _, usual, close = drawn(name)
    (account,) = Judge(DIAGRAMS[name], known=[]).score([usual, replace(close, curves=[])]).missing
    assert "which the usual window has" in account
