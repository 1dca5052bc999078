"""A shortcut saves steps, and must change no verdict."""

import sys
from dataclasses import fields
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweep.kernels.attractors.shortcuts import Shortcuts

sys.path.append(str(Path(__file__).parents[3]))

from benchmarks.survey.judge import job_tables
from benchmarks.survey.models import MODELS, draw

SWITCHES = [field.name for field in fields(Shortcuts)]
QUICK = "allee_prey", "cooperative_hunting", "holling3", "rosenzweig_macarthur", "armstrong_mcgehee"


def tables(name):
    return job_tables(MODELS[name], *draw(name, seed=0, side=5))


@pytest.mark.parametrize("name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in MODELS])
def test_the_surveys_verdicts_are_the_same_without_each_shortcut_and_without_all(solve, name):
    usual = solve(**tables(name))
    for off in [*([switch] for switch in SWITCHES), SWITCHES]:
        plain = solve(**tables(name), shortcuts=Shortcuts(**dict.fromkeys(off, False)))
        for variable in "regime", "outcome", "attractor_kind", "attractor_evidence", "attractor_persists":
            assert_array_equal(plain[variable], usual[variable], f"{variable} without {off}")
        for variable in "attractor_mean", "period":
            assert_allclose(
                plain[variable], usual[variable], rtol=1e-5, atol=1e-12, err_msg=f"{variable} without {off}"
            )


@pytest.mark.parametrize("switch", SWITCHES)
def test_each_shortcut_saves_steps(solve, switch):
    usual, plain = solve(**tables("allee_prey")), solve(**tables("allee_prey"), shortcuts=Shortcuts(**{switch: False}))
    assert plain.solver_steps.sum() > 1.1 * usual.solver_steps.sum()
