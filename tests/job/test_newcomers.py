"""The mistakes of a first afternoon: each message must name the true cause."""

import warnings

import pytest
from matplotlib.figure import Figure
from scipy.stats import binomtest

import sweep
from sweep.execution.plan import draft_plan
from sweep.job.load import load_job
from sweep.job.starter import starter_job

LOGISTIC = '[equations]\nx = "r*x*(1 - x)"\n[parameters]\nr = 1\nsigma = 0.3\n[noise]\nx = "sigma*x"\n'


@pytest.mark.parametrize(
    ("wrong", "right", "said"),
    [
        ("[parameters]\n", "", r"r stands under \[equations\].*heading \[parameters\]"),
        ("[equations]\n", "", "lost its heading"),
        ('"sigma*x"', '"sigma*x*dW"', "Wiener increment"),
    ],
)
def test_a_slip_in_a_model_is_named(wrong, right, said, tmp_path):
    (tmp_path / "model.toml").write_text(LOGISTIC.replace(wrong, right))
    with pytest.raises(sweep.InputError, match=said):
        sweep.Job(tmp_path / "model.toml", initial={"x": 1})


@pytest.mark.parametrize(
    ("noise", "threshold", "warned"), [("sigma*x", 0, True), ("sigma*x", 0.01, False), ("sigma*sqrt(x)", 0, False)]
)
def test_a_risk_that_must_be_zero_is_foretold(noise, threshold, warned, tmp_path):
    (tmp_path / "model.toml").write_text(LOGISTIC.replace("sigma*x", noise))
    job = sweep.Job(tmp_path / "model.toml", initial={"x": 1}, risk={"horizon": 1, "threshold": threshold})
    with warnings.catch_warnings(record=True, action="always") as caught:
        draft_plan(job, tmp_path / "risk.zarr", ())
    assert any("x can come close to zero and never reach it" in str(x.message) for x in caught) == warned


def test_a_first_job_with_noise_has_one_start_and_a_threshold(tmp_path):
    (tmp_path / "model.toml").write_text(LOGISTIC)
    (tmp_path / "job.toml").write_text(starter_job(tmp_path / "model.toml"))
    job = load_job(tmp_path / "job.toml")
    assert (job.members, job.probe, job.risk.threshold) == (1, True, {"x": 0.01})


def test_a_risk_map_states_its_terms_and_the_whole_interval_at_zero(tmp_path):
    (tmp_path / "model.toml").write_text(LOGISTIC)
    tables = {"initial": {"x": 1}, "grid": {"r": [1, 2], "sigma": [0, 0.01]}, "risk": {"horizon": 1, "threshold": 0.01}}
    ax = Figure().subplots()
    sweep.plot(sweep.run(sweep.Job(tmp_path / "model.toml", **tables), tmp_path / "risk.zarr"), "risk", ax=ax)
    most = binomtest(0, 1000).proportion_ci(method="wilson").high
    said = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {f"(1,000 paths, so within ±{most:.2g} at 95 %)", "(lost at 0.01)"} <= said
