"""Random paths against closed forms and master equations. Every test is seeded, and allows four standard errors."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import sweep
from sweep.flags import RiskStatus
from sweep.kernels.risk import simulation
from sweep.kernels.solver import Solver

PATHS = 40_000


def solver(model, times=None, tables=None, **risk):
    output = {"compute": ["risk"], "times": times}
    engine = Solver(sweep.Job(model, risk={"paths": PATHS} | risk, output=output, **tables or {}))
    engine.compile()
    return engine


def paths(*arguments, **risk):
    engine = solver(*arguments, **risk)
    return engine.solve([slice(None)] * len(engine.job.axes))


def individuals(initial, **processes):
    return {"initial": initial, "processes": {x: {"rate": rate, "change": by} for x, (rate, by) in processes.items()}}


def births_and_deaths(births, deaths, start):
    return individuals({"N": start}, birth=(births, {"N": 1}), death=(deaths, {"N": -1}))


def noisy(rate, noise, start=1, **more):
    return {"equations": {"x": rate}, "noise": {"x": noise}, "initial": {"x": start}} | more


def assert_share(found, exact, count=PATHS):
    exact = np.asarray(exact)
    assert (abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / count) + 1 / count).all(), (found, exact)


def assert_moments(found, mean, variance=None):
    sd = found["final_sd"]
    assert (abs(found["final_mean"] - mean) <= 4 * sd / PATHS**0.5).all(), found["final_mean"]
    assert variance is None or sd**2 == pytest.approx(variance, rel=0.04)


def test_geometric_brownian_motion_crosses_between_steps():
    found = paths(noisy("0.05*x", "0.4*x"), horizon=50, threshold=0.1)
    depth, drift, times = np.log(10), 0.05 - 0.08, np.arange(1, 51)
    below, above = (stats.norm.cdf((-depth + sign * drift * times) / (0.4 * times**0.5)) for sign in (-1, 1))
    assert_share(found["risk_by_time"][:, 0], below + np.exp(-2 * drift * depth / 0.16) * above)
    assert_share(found["collapse_risk"], 0.600315)
    assert found["path_steps"] < 100


def test_the_noisy_logistic_has_its_gamma_law():
    found = paths(noisy("x*(1 - x)", "0.8*x"), [30], horizon=30)
    assert found["collapse_risk"] == 0
    assert stats.kstest(found["path_state"].ravel(), stats.gamma(2 / 0.64 - 1, scale=0.32).cdf).pvalue > 1e-3


def test_the_gompertz_model_is_lognormal_and_can_be_lost():
    assert_moments(paths(noisy("-x*log(x)", "x"), horizon=15), np.exp(-0.25))
    found = paths(noisy("-x*log(x)", "x"), horizon=15, threshold=0.1)
    assert found["risk_status"] == RiskStatus.COMPLETE and 0.1 < found["collapse_risk"] < 0.9


@pytest.mark.parametrize(("noise", "variance"), [("1.3*sqrt(x)", 1.69 / 2), ("0.7*x", 0.49 / 1.51)])
def test_immigration_keeps_a_density_positive(noise, variance):
    found = paths(noisy("1 - x", noise), horizon=10)
    assert found["collapse_risk"] == 0
    assert_moments(found, 1, variance)


@pytest.mark.parametrize("noise", ["sqrt(x)", "x^(1/n)"])
def test_fellers_branching_diffusion_dies_out(noise):
    found = paths(noisy("0.2*x", noise, parameters={"n": 2}), horizon=3, max_steps=10_000)
    assert_share(found["collapse_risk"], np.exp(-0.4 / (1 - np.exp(-0.6))))
    assert_moments(found, np.exp(0.6))


def test_an_exponent_decides_by_its_value_whether_zero_is_reached():
    model = noisy("-8*x", "x^b", parameters={"b": 0.5})
    assert paths(model, horizon=100, paths=20)["collapse_risk"] == 1
    assert not paths(model, tables={"grid": {"b": [1, 1.5]}}, horizon=100, paths=20)["collapse_risk"].any()


def test_a_noise_that_has_a_season_can_still_reach_zero():
    found = paths(noisy("0*x", "(mod(t, 1) < 0.1)*sqrt(x)"), horizon=10, max_steps=10_000)
    assert_share(found["collapse_risk"], np.exp(-2))


def test_a_state_that_only_its_noise_reads_sets_the_step():
    model = {"equations": {"x": "0", "y": "-1e-3*y"}, "noise": {"x": "sqrt(x)"}, "initial": {"x": 0.1, "y": 1}}
    assert_share(paths(model, horizon=100)["risk_by_time"][0, 0], np.exp(-0.1))


def test_additive_noise_is_absorbed_at_zero_unless_the_state_is_signed():
    found = paths(noisy("0*x", "1"), horizon=4)
    assert_share(found["collapse_risk"], 2 * stats.norm.cdf(-0.5))
    assert_moments(found, 1)
    found = paths(noisy("-x", "1", signed=True), horizon=8)
    assert found["collapse_risk"] == 0
    assert_moments(found, np.exp(-8), 0.5)


def test_a_noise_that_keeps_a_total_keeps_it_exactly():
    """The epidemic of Gray and others (2011), with and without its susceptibles."""
    rates, noise = {"S": "I - 2*S*I", "I": "2*S*I - I"}, {"contact": {"S": "-S*I", "I": "S*I"}}
    found = paths({"equations": rates, "noise": noise, "initial": {"S": 0.9, "I": 0.1}}, [5], horizon=5)
    np.testing.assert_allclose(found["path_state"].sum(-1), 1, rtol=1e-12)
    alone = paths(noisy("2*(1 - x)*x - x", "(1 - x)*x", 0.1), [5], horizon=5, step_scale=0.3, seed=1)
    assert stats.ks_2samp(found["path_state"][:, 0, 1], alone["path_state"].ravel()).pvalue > 1e-3


def test_shared_noise_correlates_and_coloured_noise_starts_stationary():
    noise = {"x": 0.8, "weather": {"x": 0.6, "y": 1}, "slow": {"z": 1, "correlation_time": 2}}
    model = {"equations": dict.fromkeys("xyz", 0), "noise": noise, "initial": dict.fromkeys("xyz", 0), "signed": True}
    covariance = np.cov(paths(model, [1], horizon=1)["path_state"][:, 0].T)
    np.testing.assert_allclose(covariance, [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 8 * (np.exp(-0.5) - 0.5)]], atol=0.025)


@pytest.mark.parametrize(
    ("births", "deaths", "start", "horizon", "risk", "mean"),
    [
        ("N", "0.8*N", 3, 10, 0.466778, 3 * np.exp(2)),
        ("N", "N^2/20", 20, 50, 1.66e-6, 18.9402),
        ("5*N", "4*N + N^2/20", 20, 50, 0.983158, 0.277209),
    ],
)
def test_births_and_deaths_against_the_master_equation(births, deaths, start, horizon, risk, mean):
    found = paths(births_and_deaths(births, deaths, start), horizon=horizon)
    assert_share(found["extinction_risk"], risk)
    assert_moments(found, mean)


def test_a_predator_and_its_prey_against_the_master_equation():
    model = births_and_deaths("N", "N^2/40", 15)
    more = individuals({"N": 15, "P": 10}, eaten=("0.04*N*P", {"N": -1, "P": 1}), starved=("0.6*P", {"P": -1}))
    found = paths(more | {"processes": model["processes"] | more["processes"]}, horizon=20)
    assert_share(found["extinction_risk"], [0.075478, 0.202627])
    assert_moments(found, [17.8391, 10.4801])


def test_the_moments_of_linear_processes():
    growth = np.exp(0.6)
    assert_moments(paths(births_and_deaths("N", "0.8*N", 30), horizon=3), 30 * growth, 30 * 9 * growth * (growth - 1))
    left = np.exp(-1)
    found = paths(births_and_deaths("6", "0.5*N", 40), horizon=2)
    assert_moments(found, 40 * left + 12 * (1 - left), 40 * left * (1 - left) + 12 * (1 - left))


@pytest.mark.parametrize(
    ("rate", "plain"),
    [
        ("5*(1 + sin(3*t))", lambda t: 5 * (1 + np.sin(3 * t))),
        ("if(mod(t, 1) < 0.1, 30, 0)", lambda t: 30 * (t % 1 < 0.1)),
        ("40*exp(-100*(t - 2)^2) + max(0, 0*N*cos(t))", lambda t: 40 * np.exp(-100 * (t - 2) ** 2)),
    ],
)
def test_arrivals_at_a_rate_that_changes_are_poisson(rate, plain):
    mean, _ = quad(plain, 0, 4, points=[0.1, 1, 1.1, 2, 2.1, 3, 3.1])
    assert_moments(paths(individuals({"N": 0}, arrival=(rate, {"N": 1})), horizon=4), mean, mean)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("if(mod(t, 1) < 0.1, 0.2, 0)", 2),
        ("if(sin(2*pi*t) > 0.99, 0.5, 0)", 50 * np.arccos(0.99) / np.pi),
        ("max(0, cos(2*pi*t) - 0.9)", 100 * (0.19**0.5 - 0.9 * np.arccos(0.9)) / np.pi),
        ("0.01*min(1, 1 - exp(-t))", 0.99),
        ("max(0, 1 - abs(t - 10.7))", 1),
        ("2*(t > 10.2 and t < 11.2)", 2),
        ("5*exp(-25*(t - 11)^2)", np.pi**0.5),
        ("sin(pi*t)^200", 100 * stats.binom.pmf(100, 200, 0.5)),
        ("0.1*sqrt(abs(sin(pi*t)))", 7.6276),  # 10 B(3/4, 1/2) / pi
        ("1/(1 + (t/5.3)^20)", 5.3 * (np.pi / 20) / np.sin(np.pi / 20)),
        ("1/(1 + exp(-20*(t - 90.3)))", 9.7),
        ("exp(-2^(-20*(t - 90.3)))", 9.7 - np.euler_gamma / (20 * np.log(2))),
    ],
)
def test_short_seasons_and_pulses_are_not_stepped_over(rate, integral):
    found = paths(noisy(f"-({rate})*x", "1e-9*x"), horizon=100, paths=2, max_steps=10_000)
    assert -np.log(found["final_mean"]) == pytest.approx(integral, rel=0.005)


@pytest.mark.parametrize("model", [noisy("0*x", "1e-9*x"), individuals({"x": 1}, birth=("1e-9*x", {"x": 1}))])
def test_an_observable_may_have_seasons_of_its_own(model):
    observables = {"wave": "x*sin(pi*t)^2", "season": "x*(mod(t, 1) < 0.1)"}
    found = paths(model | {"observables": observables}, horizon=100, paths=2)
    assert found["path_observable_mean"] == pytest.approx([0.5, 0.1], rel=0.002)


def test_a_measured_series_drives_both_kinds(tmp_path):
    (tmp_path / "rain.csv").write_text("day,rain\n0,0\n1,8\n1.1,1\n3,2\n")
    series = {"series": {"rain": {"file": str(tmp_path / "rain.csv"), "time": "day", "column": "rain"}}}
    found = paths(individuals({"N": 0}, arrival=("rain", {"N": 1})) | series, horizon=3)
    assert_moments(found, 7.3, 7.3)
    assert found["path_steps"] < 150
    assert_moments(paths(noisy("rain", "0.01", 0, signed=True) | series, horizon=3), 7.3)


def test_pulses_take_their_share_and_count_as_yield():
    harvest = {"events": {"harvest": {"every": 1, "set": {"x": "0.9*x"}, "add": {"yield": "0.1*x"}}}}
    counted = individuals({"x": 30}, birth=("0.1*x", {"x": 1}))
    before = 30 * np.exp(0.1) * (0.9 * np.exp(0.1)) ** np.arange(10)
    for model in noisy("0.1*x", "0.1*x", 30), counted:
        found = paths(model | harvest, horizon=10)
        assert_moments(found, 0.9 * before[-1])
        assert found["path_observable_mean"] == pytest.approx(0.1 * before.mean(), rel=0.01)


def test_an_event_that_moves_individuals_keeps_their_number():
    pulse = {"events": {"vaccination": {"every": 1, "set": {"S": "0.7*S", "R": "R + 0.3*S"}}}}
    found = paths(individuals({"S": 39, "R": 1}, waning=("R", {"S": 1, "R": -1})) | pulse, [1], horizon=1)
    assert (found["path_state"].sum(-1) == 40).all()
    susceptible = 0.7 * (40 - np.exp(-1))
    assert_moments(found, [susceptible, 40 - susceptible])


def test_an_event_at_a_seasons_end_is_on_the_side_on_which_it_was_written():
    halves = {"events": {"harvest": {"every": "1/98", "set": {"x": "if(mod(t, 1) < 0.5, 0.99*x, x)"}}}}
    assert paths(noisy("0*x", "1e-9*x") | halves, horizon=5, paths=2)["final_mean"] == pytest.approx(0.99 ** (5 * 49))


def test_a_cull_at_a_level_is_exact_among_individuals():
    cull = {"events": {"cull": {"when": "N >= 5", "set": {"N": "1"}}}}
    found = paths(individuals({"N": 1}, arrival=("3", {"N": 1})) | cull, [20], horizon=20)
    assert_share(np.bincount(found["path_state"].ravel().astype(int)) / PATHS, [0, *[0.25] * 4])


def test_streams_of_cells_and_paths_are_uncorrelated_normals():
    model = noisy("0", "1 + 0*a", 0, signed=True, parameters={"a": 0})
    with pytest.warns(sweep.InputWarning, match="no equation uses a"):
        ends = paths(model, [1], {"grid": {"a": np.arange(60)}}, horizon=1, paths=400)["path_state"].reshape(60, 400)
    assert stats.kstest(ends.ravel(), "norm").pvalue > 1e-3
    for table in ends, ends.T:
        correlations = np.corrcoef(table)[np.triu_indices(len(table), 1)] * table.shape[1] ** 0.5
        assert abs(correlations.mean()) < 4 / len(correlations) ** 0.5
        assert correlations.std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("model", [noisy("r*x*(1 - x)", "x"), births_and_deaths("r*N", "N", 4)])
def test_results_do_not_depend_on_regions_batches_or_cores(model, monkeypatch):
    engine = solver(
        model | {"parameters": {"r": 1}}, [2], {"grid": {"r": [0.8, 1, 1.2]}}, horizon=5, paths=333, threshold=0.1
    )
    whole = engine.solve([slice(None)])
    engine.cores = 3
    monkeypatch.setattr(simulation, "_BATCH_NUMBERS", 1)
    for name, values in engine.solve([slice(1, 3)]).items():
        np.testing.assert_array_equal(values, whole[name][1:])
    other = paths(model | {"parameters": {"r": 0.8}}, horizon=5, paths=333, threshold=0.1, seed=1)
    assert other["final_mean"] != whole["final_mean"][0]


def test_paths_are_dealt_to_the_starts():
    found = paths(noisy("0*x", "0.1*x", [0, 1, 1, 1]), horizon=1, paths=8)
    assert found["collapse_risk"] == 0.25


def test_what_cannot_be_finished_is_marked_and_not_guessed():
    model = births_and_deaths("r*N", "N", 5) | {"parameters": {"r": 1}}
    found = paths(model, None, {"grid": {"r": [0.5, 3]}}, horizon=10, paths=100, max_steps=5000)
    assert found["risk_status"].tolist() == [RiskStatus.COMPLETE, RiskStatus.UNRESOLVED]
    assert np.isnan(found["collapse_risk"]).tolist() == [False, True]
    assert paths(noisy("sqrt(0.9 - x)", "0.1*x"), horizon=1, paths=10)["risk_status"] == RiskStatus.FAILED


@pytest.mark.parametrize(
    ("births", "deaths", "message"),
    [
        ("N*(1 - N/4.5)", "0.01*N", r"processes.birth: the rate is -0.5556 at t = .*N = 5\. Write max"),
        ("cos(t)", "0*N", "processes.birth: the rate is -"),
        ("N/N", "5*N", "processes.birth: the rate is nan"),
        ("0*N", "3", "death took N below zero"),
    ],
)
def test_impossible_processes_end_the_run(births, deaths, message, tmp_path):
    job = {"model": births_and_deaths(births, deaths, 2), "risk": {"horizon": 20}, "output": {"compute": ["risk"]}}
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(job, out=tmp_path / "a.zarr", progress=False)
