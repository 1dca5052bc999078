from types import SimpleNamespace

import numpy as np
import pytest
from numpy import linspace
from numpy.testing import assert_allclose

from sweep import Model
from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations import find_bifurcations
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.equilibria.finder import EquilibriumFinder
from sweep.readers.load import load_model

RICH = {"a": 30, "b": 30, "d1": 0.1, "d2": 0.2}
LESLIE = {"m": 0.1, "q": 1.25, "S": 0.5, "h1": -0.05, "h2": -0.1, "tau1": 0, "tau2": 0}
DIFFUSIVE = {"r": 1, "a": 1, "Th": 1, "e": 1, "DR": 1, "q": 0.2, "n": 1, "K": 5, "m": 0.18, "DC": 30}


def diagram(model, fixed, axes, length=None, spacing="linear", complete=True):
    """A function from a kind to its points."""
    model = load_model(model) if isinstance(model, str) else model
    names = list(model.parameters)
    swept = [(names.index(name), values, spacing) for name, values in axes.items()]
    finder = EquilibriumFinder(model.system, length=length)
    found = find_bifurcations(finder, list((model.parameters | fixed).values()), swept, 1)
    assert found.pop("bifurcation_incomplete") != complete
    columns = {name.removeprefix("bifurcation_"): values for name, values in found.items()}
    return lambda kind: SimpleNamespace(**{name: values[columns["kind"] == kind] for name, values in columns.items()})


def test_a_slice_of_the_rich_set_and_its_neutral_saddle():
    points = diagram("harvested_holling2", RICH | {"h2": -6}, {"h1": linspace(0, -33, 12)})
    assert_allclose(points(Kind.TRANSCRITICAL).at, [[-30], [-29.7447698745]], atol=1e-9)
    assert_allclose(points(Kind.FOLD).at, [[-10.5850567889], [-4.61455977568]], atol=1e-9)
    hopf = points(Kind.HOPF)
    assert_allclose([*hopf.at, hopf.frequency, hopf.l1], [[-15.803771558], [8.66268471903], [-1.77450305296e-4]], 1e-9)
    assert hopf.curve.tolist() == [-1]


@pytest.mark.parametrize(
    ("fixed", "window", "special"),
    [
        (RICH, (-33, -30), ([-15.0601214623, -12.9613514801], [-6.322615763, -6.93440534878], [])),
        (
            {"a": 20, "b": 4, "d1": 0.1, "d2": 0.05},
            (-22, -4),
            ([-8.07339185981, -1.11504669983], [-7.42437136753, -0.951813434913], [-10.2694919232, -1.60526060309]),
        ),
        ({"a": 5, "b": 1, "d1": 0.1, "d2": 0.02}, (-6, -1), ([], [], [])),
    ],
    ids="RBS",
)
@pytest.mark.parametrize("size", [5, 512])
def test_the_harvest_planes_against_their_closed_forms(fixed, window, special, size):
    axes = {"h1": linspace(window[0], 0, size), "h2": linspace(window[1], 0, size)}
    points = diagram("harvested_holling2", fixed, axes)
    for kind, expected in zip((Kind.CUSP, Kind.BOGDANOV_TAKENS, Kind.BAUTIN), special, strict=True):
        assert_allclose(points(kind).at.ravel(), expected, atol=1e-8)
        assert (points(kind).curve == -1).all()
    a, b, d1, d2 = fixed.values()
    closed_forms = {
        Kind.FOLD: (lambda u: 1 + 2 * u + b / (d2 * (1 + u) ** 2), len(special[0]) // 2),
        Kind.HOPF: (lambda u: u + u * (1 + u) / (u - d2 * (1 + u) ** 2), 1),
    }
    for kind, (growth, curves) in closed_forms.items():
        found = points(kind)
        u, v = found.state.T
        assert_allclose(found.at, np.column_stack([growth(u) - a, d1 + d2 * v - b * u / (1 + u)]), atol=1e-8)
        assert len(set(found.curve)) == curves
        assert (np.diff(u) > -1e-12).all() or (np.diff(u) < 1e-12).all()
        assert (abs(np.diff(found.at, axis=0) / window) < min(0.021, 1.001 / (size - 1))).all()
    assert (points(Kind.HOPF).l1 > 0).any() == bool(special[2])
    invasion = points(Kind.TRANSCRITICAL)
    growth, death = a + invasion.at[:, 0], d1 - invasion.at[:, 1]
    assert_allclose(np.where(invasion.state[:, 0] > 0, growth * (b - death) - death, growth), 0, atol=1e-8)
    assert len(set(invasion.curve)) == 2


@pytest.mark.parametrize(("kind", "value"), [(Kind.HOPF, -15.803771558), (Kind.FOLD, -10.5850567889)])
def test_a_very_narrow_axis(kind, value):
    points = diagram("harvested_holling2", RICH | {"h2": -6}, {"h1": value + linspace(-3e-6, 7e-6, 5)})
    assert_allclose(points(kind).at, [[value]], atol=1e-9)


def test_curves_have_a_point_on_every_grid_line():
    hopf = diagram("harvested_holling2", RICH, {"h1": linspace(-33, 0, 34), "h2": linspace(-30, 0, 31)})(Kind.HOPF)
    assert_allclose(sorted(hopf.at[hopf.at[:, 1] == -10, 0]), [-19.6988038397, -12.471065601], atol=1e-9)


@pytest.mark.parametrize(("time", "density"), [(1e6, 1), (1e-6, 1e6), (1, 1e-6)])
def test_other_units(time, density):
    equations = {"u": "T*u*(20 + h1 - u/U - v/(1 + u/U))", "v": "T*v*(4*u/(U + u) - 0.1 + h2 - 0.05*v)"}
    model = Model(equations, {"h1": 0, "h2": 0, "T": time, "U": density})
    points = diagram(model, {}, {"h1": linspace(-22, 0, 9), "h2": linspace(-4, 0, 9)})
    found = [points(kind).at.ravel() for kind in (Kind.CUSP, Kind.BOGDANOV_TAKENS, Kind.BAUTIN)]
    assert_allclose(found, [[-8.0733919, -1.1150467], [-7.4243714, -0.95181343], [-10.269492, -1.6052606]], 1e-7)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((1.8, 3.2, 1.2, 3.6), (0.0648, 0.69282032, -0.026286721)),
        ((1.9, 2.3, 0.5, 1.5), (0.14226109, 0.38490018, 0.065384458)),
    ],
)
def test_constant_harvest(values, expected):
    fixed = dict(zip("abck", values, strict=True))
    hopf = diagram("constant_harvest", fixed, {"h0": linspace(0, 1, 11)})(Kind.HOPF)
    assert_allclose([*hopf.at[0], *hopf.frequency, *hopf.l1], expected, rtol=1e-7)
    points = diagram("constant_harvest", fixed, {"h0": linspace(0, 1, 11), "k": linspace(0, 6, 13)})
    assert_allclose(points(Kind.BAUTIN).at[:, 1], [1.9] if fixed["a"] == 1.9 else [], rtol=1e-9)
    assert not len(points(Kind.BOGDANOV_TAKENS).at)  # omega falls to zero only as the predator vanishes


@pytest.mark.parametrize(
    ("response", "death", "expected"),
    [
        (2, 0.25, (3, 0.28867513, -0.4330127)),
        (3, 0.4, (16 / 3, 0.31622777, -0.30768107)),
        (4, 0.2, (1.75, 0.29277002, -0.42364654)),
    ],
)
def test_the_gause_thresholds(response, death, expected):
    fixed = {"r": 1, "m": 1, "s": 1, "e": 0.5, "d": death}
    hopf = diagram(f"gause_holling{response}", fixed, {"K": np.geomspace(0.01, 100, 9)}, spacing="log")(Kind.HOPF)
    assert_allclose([*hopf.at[0], *hopf.frequency, *hopf.l1], expected, rtol=1e-7)


def test_a_curve_that_runs_into_a_singular_corner_has_no_false_special_points():
    axes = {"K": linspace(0, 20, 31), "d": linspace(0, 0.6, 31)}
    points = diagram("gause_holling2", {"r": 1, "m": 1, "s": 1, "e": 0.5}, axes)
    capacity, death = points(Kind.HOPF).at.T
    assert_allclose(capacity, 1 + 4 * death / (1 - 2 * death), atol=1e-8)
    assert death.min() < 1e-5
    assert (points(Kind.HOPF).l1 < 0).all()
    assert not any(len(points(kind).at) for kind in (Kind.FOLD, Kind.CUSP, Kind.BOGDANOV_TAKENS, Kind.BAUTIN))


def test_the_generalist_predators_fold():
    fixed = {"a1": 1.5, "a2": 2, "alpha11": 0.01, "alpha12": 0.2, "alpha21": 0.3, "alpha22": 0.1}
    assert_allclose(
        diagram("generalist_predator", fixed, {"k": [0.05, 0.5, 5, 500]})(Kind.FOLD).at, [[0.13090877]], 1e-7
    )


def test_autos_pp2():
    model = Model({"u": "3*u*(1 - u) - u*v - p*(1 - exp(-5*u))", "v": "-v + 3*u*v"}, {"p": 0})
    points = diagram(model, {}, {"p": linspace(0, 1, 11)})
    found = [points(kind).at for kind in (Kind.TRANSCRITICAL, Kind.FOLD, Kind.HOPF)]
    assert_allclose(np.concatenate(found).ravel(), [0.6, 0.821904, 0.832929, 0.671594], atol=5e-7)


def test_lorenz():
    model = Model({"x": "s*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"}, {"s": 10, "rho": 28}, signed=True)
    points = diagram(model, {}, {"rho": linspace(0, 30, 31)})
    assert_allclose(points(Kind.HOPF).at, [[470 / 19]] * 2, rtol=1e-10)
    assert (points(Kind.HOPF).l1 > 0).all()
    assert_allclose(points(Kind.TRANSCRITICAL).at, [[1]], rtol=1e-10)
    assert not len(points(Kind.FOLD).at)
    hopf = diagram(model, {}, {"rho": linspace(0, 50, 11), "s": linspace(1, 20, 11)})(Kind.HOPF)
    rho, s = hopf.at.T
    assert_allclose(rho, s * (s + 17 / 3) / (s - 11 / 3), rtol=1e-9)
    assert len(set(hopf.curve)) == 2


def test_an_epidemic_threshold_involves_two_species_at_once():
    equations = {"S": "0.1 - b*S*I - 0.1*S", "E": "b*S*I - 1.1*E", "I": "E - g*I"}
    points = diagram(Model(equations, {"b": 1, "g": 1}), {}, {"b": linspace(0, 3, 7), "g": linspace(0.2, 2, 7)})
    b, g = points(Kind.TRANSCRITICAL).at.T
    assert_allclose(b, 1.1 * g, rtol=1e-10)
    assert (g.min(), g.max()) == (0.2, 2)
    assert not len(points(Kind.FOLD).at)


def test_a_closed_curve_is_traced_once():
    model = Model({"x": "1 - a^2 - b^2 - (x - 2)^2"}, {"a": 0, "b": 0})
    fold = diagram(model, {}, {"a": linspace(-2, 2, 8), "b": linspace(-2, 2, 8)})(Kind.FOLD)
    assert_allclose(np.hypot(*fold.at.T), 1, rtol=1e-10)
    assert abs(np.diff(np.unwrap(np.arctan2(*fold.at.T))).sum()) == pytest.approx(2 * np.pi)


def test_neutral_cycles_kinks_and_poles_are_not_bifurcations():
    for equations in (
        {"x": "x*(a^2 + 1 - y)", "y": "y*(x - b)"},
        {"x": "x*(2 + a - max(x, b*x^2))"},
        {"x": "x*(1 - x/a)/b"},
    ):
        points = diagram(Model(equations, {"a": 1, "b": 1}), {}, {"a": linspace(-1, 2, 7), "b": linspace(1, 2, 7)})
        assert not any(len(points(kind).at) for kind in Kind)


def test_an_axis_of_one_value_fixes_its_parameter():
    model = Model({"x": "x*(1 - x/K) - h"}, {"K": 1, "h": 0})
    fold = diagram(model, {}, {"K": [2], "h": [0.1, 0.9]})(Kind.FOLD)
    assert_allclose(fold.at, [[2, 0.5]])
    assert fold.curve.tolist() == [-1]
    assert diagram(model, {}, {"K": [2]})(Kind.FOLD).at.shape == (0, 1)


def test_the_critical_delays():
    hopf = diagram("delayed_leslie_gower", LESLIE, {"tau1": linspace(0, 6, 7), "tau2": linspace(0, 3, 7)})(Kind.HOPF)
    for axis, expected in enumerate([(4.95704152327, 0.287915324233), (2.69766005436, 0.634740288566)]):
        alone = hopf.at[:, 1 - axis] == 0
        assert_allclose([*hopf.at[alone, axis], *hopf.frequency[alone]], expected, rtol=1e-10)
    assert np.isfinite(hopf.l1).all()
    equations = {"x": "(1 - x)*(x - 0.1) - 1.25*x*y - 0.05*x", "y": "0.5*y*(1 - y(t - tau)/x(t - tau)) - 0.1*y"}
    hopf = diagram(Model(equations, {"tau": 0}), {}, {"tau": [0, 2.5]})(Kind.HOPF)
    assert_allclose([*hopf.at[0], *hopf.frequency], [1.9200416, 0.54703016], rtol=1e-7)


def test_hutchinsons_threshold():
    hopf = diagram(Model({"x": "r*x*(1 - x(t - 1))"}, {"r": 1}), {}, {"r": linspace(0, 3, 4)})(Kind.HOPF)
    assert_allclose([*hopf.at[0], *(2 * np.pi / hopf.frequency)], [np.pi / 2, 4], rtol=1e-12)


@pytest.mark.parametrize(("values", "expected"), [({}, 16.761123), ({"n": 2, "K": 10, "m": 0.4}, 10.253638)])
def test_the_critical_diffusion(values, expected):
    points = diagram("diffusive_holling", DIFFUSIVE | values, {"DC": linspace(1, 60, 5)}, length=30)
    assert_allclose(points(Kind.TURING).at, [[expected]], atol=1e-6)


@pytest.mark.parametrize(("q", "length"), [(0.1, 30), (0.2, 30), (0.2, 200)])
def test_the_turing_curve_is_the_envelope_of_the_modes(q, length):
    axes = {"m": linspace(0.01, 0.6, 60), "DC": linspace(1, 60, 20)}
    points = diagram("diffusive_holling", DIFFUSIVE | {"q": q}, axes, length=length)
    turing = points(Kind.TURING)
    prey, predator = turing.state.T[:, :, None]
    j11, j22 = 1 - 2 * prey / 5 - predator / (1 + prey) ** 2, -q * predator
    determinant = j11 * j22 + prey * predator / (1 + prey) ** 3
    waves = (np.arange(1, 200) * np.pi / length) ** 2
    critical = np.where(j11 > waves, (determinant - j22 * waves) / (waves * (j11 - waves)), np.inf).min(1)
    assert_allclose(turing.at[:, 1], critical, rtol=1e-8)
    assert (j11 + j22 < 1e-9).all()
    hopf = np.unique(points(Kind.HOPF).at[:, 0].round(8))
    assert_allclose(hopf, [0.043300572, 0.38498] if q == 0.1 else [], atol=1e-8)
    mortalities = axes["m"][(axes["m"] < turing.at[:, 0].max()) & ((q > 0.1) | (abs(axes["m"] - 0.214) > 0.171))]
    assert len(mortalities) > 5
    assert np.isin(mortalities, turing.at[:, 0]).all()


def test_it_stops_when_asked():
    finder = EquilibriumFinder(Model({"x": "x*(1 - x) - h"}, {"h": 0}).system)
    with pytest.raises(InterruptedError):
        find_bifurcations(finder, [0], [(0, [0, 1], "linear")], 1, np.ones(1, np.int64))


def test_a_singular_hopf_curve_is_reported_as_missing():
    """At a = b, rock-paper-scissors has a centre, which is also one of a line of equilibria."""
    payoffs = {"x": "a*z - b*y", "y": "a*x - b*z", "z": "a*y - b*x"}
    mean = " + ".join(f"{x}*({payoff})" for x, payoff in payoffs.items())
    model = Model({x: f"{x}*(({payoff}) - ({mean}))" for x, payoff in payoffs.items()}, {"a": 1, "b": 1})
    points = diagram(model, {}, dict.fromkeys("ab", linspace(0.5, 2, 10)), complete=False)
    for kind in Kind:
        assert_allclose(*points(kind).at.T, atol=1e-6)


def test_a_bad_matrix_spoils_only_its_own_point():
    rates = {"x": "-y - x*(x^2 + y^2)", "y": "x - y*(x^2 + y^2)", "z": "-p*z + x^2"}
    derivatives = Derivatives(Model(rates, {"p": 1}, signed=True, diffusion={"x": 1}).system)
    states, p = np.zeros((5, 3)), np.array([[1], [0], [1e-17], [np.inf], [np.nan]])
    l1, _ = derivatives.lyapunov_coefficient(states, p, np.ones(5))
    assert l1[0] < 0 and np.isnan(l1[1:]).all()
    with np.errstate(all="ignore"):
        growth = derivatives.growth(states, p, np.array([0.0]))[:, 0]
    assert_allclose(growth[[0, 1, 3, 4]], [[0, 0, -1], [0, 0, 0], [np.nan] * 3, [np.nan] * 3], atol=1e-15)
