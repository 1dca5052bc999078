import numpy as np
import pytest
from pytest import approx
from scipy.signal import find_peaks

LESLIE_GOWER = {"m": 0.1, "q": 1.25, "S": 0.5, "h1": -0.05, "h2": -0.1}
HISTORY = {"x": 0.41, "y": 0.32}


@pytest.mark.parametrize(
    ("tau1", "tau2", "period", "low", "high"),
    [(0, 3, 11.1878, 0.27995, 0.58980), (2.1, 2.1, 13.4426, 0.22074, 0.63893)],
)
def test_the_leslie_gower_cycles(solve, tau1, tau2, period, low, high):
    found = solve("delayed_leslie_gower", parameters=LESLIE_GOWER | {"tau1": tau1, "tau2": tau2}, initial=HISTORY)
    assert found.regime == "oscillating_coexistence"
    assert [found.period[0], found.attractor_min[0, 0], found.attractor_max[0, 0]] == approx(
        [period, low, high], abs=6e-5
    )


@pytest.mark.parametrize(("tau1", "tau2"), [(4.9570415, 0), (0, 2.6976601), (1.9200416, 1.9200416)])
@pytest.mark.parametrize("factor", [0.95, 1.02])
def test_simulation_and_roots_agree_on_each_side_of_a_critical_delay(solve, tau1, tau2, factor):
    times = np.linspace(100, 200, 20001)
    parameters = LESLIE_GOWER | {"tau1": factor * tau1, "tau2": factor * tau2}
    found = solve(
        "delayed_leslie_gower",
        parameters=parameters,
        initial={"x": 0.400001, "y": 0.32},
        output={"times": times},
        solver={"tolerance": 1e-12},
    )
    assert (found.regime == "stable_coexistence") == (factor < 1)
    assert found.regime != "unresolved"
    departure = found.trajectory[0, :, 0] - 0.4
    peaks = find_peaks(departure)[0]
    root = found.eigenvalue_real[np.nanargmax(found.equilibria[:, 0] * (found.equilibria[:, 1] > 0)), 0]
    assert np.polyfit(times[peaks], np.log(departure[peaks]), 1)[0] == approx(root, abs=2e-5)


def test_the_prey_reaching_the_singularity_is_an_extinction(solve):
    found = solve("delayed_leslie_gower", parameters=LESLIE_GOWER | {"tau1": 5.06, "tau2": 0}, initial=HISTORY)
    assert found.regime == "extinction"
    assert np.diff(found.extinction_time[0]) == approx(5.06, abs=1e-5)
    grid = {"tau1": [0, 1e-3, 1], "tau2": [0, 1]}
    assert solve("delayed_leslie_gower", grid=grid, initial={"x": 0.1, "y": 0.3}).regime == [["extinction"] * 2] * 3


def test_hutchinsons_threshold(solve):
    found = solve({"x": "r*x*(1 - x(t - 1))"}, grid={"r": np.pi / 2 + np.array([-1e-3, 1e-3, 2])}, initial={"x": 0.5})
    assert found.regime == ["stable_coexistence", "oscillating_coexistence", "oscillating_coexistence"]
    assert found.period[1, 0] == approx(4, abs=2e-3)
    assert found.attractor_mean[:, 0, 0] == approx(1, abs=1e-6)


def test_mackey_glass_is_chaotic_with_farmers_exponent(solve):
    equation = {"x": "0.2*x(t - tau)/(1 + x(t - tau)^10) - 0.1*x"}
    found = solve(equation, grid={"tau": [10, 17]}, initial={"x": 0.5}, output={"compute": ["lyapunov"]})
    assert [kinds[0] for kinds in found.attractor_kind] == ["cycle", "chaotic"]
    assert found.lyapunov[1, 0] == approx(0.0055, abs=0.0007)


@pytest.mark.parametrize("rate", [4.0, 4.7, 5.8])
def test_a_long_step_does_not_leap_out_of_a_trough(solve, rate):
    """From a trough, Hutchinson's x grows at its full rate until one delay after it is felt, and no longer."""
    found = solve({"x": f"{rate}*x*(1 - x(t - 1))"}, initial={"x": 0.5}, output={"times": np.linspace(0, 300, 6001)})
    assert np.exp(rate - 1) * 0.95 < found.trajectory.max() < np.exp(rate)
    assert found.attractor_max[0, 0] == approx(found.trajectory[0, 2000:].max(), rel=0.02)


def test_a_square_wave_has_its_period_although_its_maxima_are_noise(solve):
    """With a long delay, Nicholson's x follows the Ricker map's cycle, between log 3 and log 27."""
    delays = np.array([35, 70, 100, 150])
    found = solve({"x": "9*x(t - tau)*exp(-x(t - tau)) - x"}, grid={"tau": delays}, initial={"x": 2})
    assert found.period[:, 0] == approx(2 * delays + 1.9, abs=0.01)
    assert found.attractor_mean[:, 0, 0] == approx(np.log(9), abs=0.01)


def test_prey_at_rest_without_its_predator_stays_there(solve):
    found = solve({"x": "x*(x - 0.3)*(1 - x(t - 0.5)) - x*y", "y": "y*(x - 0.75)"}, initial={"x": 1, "y": 0})
    assert found.attractor_mean[0] == approx([1, 0])


def test_the_ends_of_an_epidemic_are_one_family(solve):
    """The infected go on falling after the kick, which is no departure from the state that was kicked."""
    found = solve({"S": "-2*S*I(t - 1)", "I": "2*S*I(t - 1) - I"}, initial={"S": [1, 0.9, 0.8], "I": 0.1})
    assert found.regime == "partial"
    for start, end in (1, found.attractor_min[0, 0]), (0.8, found.attractor_max[0, 0]):
        assert np.log(start / end) == approx(2 * (0.1 + 0.1 + start - end), rel=1e-6)
