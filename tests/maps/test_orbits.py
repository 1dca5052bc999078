"""What figures compute when they are drawn, held against scipy and closed forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import sweep
from sweep.maps import orbit_maxima

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(orbit_maxima, "_VALUES", 8)
    return lambda **job: sweep.run(job, out=tmp_path / "s.zarr").compute()


def lines(ds, name, label, **at):
    ax = Figure().subplots()
    sweep.plot(ds, name, ax=ax, at=at)
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


def distinct(values):
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > 1e-3]


def test_roessler_has_one_two_and_four_branches_and_then_a_band(run):
    equations = {"x": "-y - z", "y": "x + a*y", "z": "0.2 + z*(x - c)"}
    model = {"equations": equations, "parameters": {"a": 0.2, "c": 1}, "signed": ["x", "y"]}
    grid = {"c": [2.5, 3.5, 4, 5.7], "a": [0.1, 0.2]}
    ds = run(model=model, grid=grid, initial=dict.fromkeys("xyz", 1), output={"compute": ["attractors"]})
    ((at, height),) = (found.T for found in lines(ds, "orbit:z", "local maximum", a=0.2))
    for c, count in (2.5, 1), (3.5, 2), (4, 4):

        def rates(t, s, c=c):
            return -s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - c)

        def top(t, s):
            return rates(t, s)[2]

        top.direction = -1
        peaks = solve_ivp(rates, (0, 500), [1, 1, 1], "DOP853", events=top, rtol=1e-9, atol=1e-11).y_events[0][-8:, 2]
        assert len(distinct(peaks)) == count
        np.testing.assert_allclose(distinct(height[at == c]), distinct(peaks), rtol=3e-5)
    assert len(distinct(height[at == 5.7])) > 100 and len(set(at)) > 4


def test_every_attractor_of_a_forced_model_has_its_maxima(run):
    """x rests at 1 or 3, and y follows x plus a cosine with a gain of 1/sqrt(1 + w^2)."""
    equations = {"x": "-(x - 1)*(x - 2)*(x - 3)", "y": "x + cos(w*t) - y", "z": "y - z"}
    initial = {"x": [0.5, 0.7, 4], "y": [1, 1, 1], "z": [1, 1, 1]}
    model = {"equations": equations, "parameters": {"w": 1}}
    ds = run(model=model, grid={"w": [0.1, 1, 10]}, initial=initial, output={"compute": ["attractors"]})
    ((w, height),) = (found.T for found in lines(ds, "orbit:y", "local maximum"))
    rest = height - 1 / np.hypot(1, w)
    np.testing.assert_allclose(rest, rest.round(), atol=1e-6)
    assert set(zip(w, rest.round(), strict=True)) == {(each, x) for each in w for x in (1, 3)}


def test_a_pulsed_model_shows_the_orbits_of_its_map(run):
    """From one pulse to the next this is the logistic map, whose cycle of two has a closed form."""
    events = {"birth": {"every": "r", "set": {"x": "r*x*(1 - x)"}}}
    model = {"equations": {"x": "0"}, "parameters": {"r": 3}, "events": events}
    ds = run(model=model, grid={"r": [2.5, 3.2, 3.5, 3.9]}, initial={"x": 0.3}, output={"compute": ["attractors"]})
    ((at, height),) = (found.T for found in lines(ds, "orbit", "just before birth"))
    assert distinct(height[at == 3.2]) == pytest.approx((4.2 + np.array([-1, 1]) * np.sqrt(0.2 * 4.2)) / 6.4)
    assert len(distinct(height[at == 3.5])) == 4
    assert len(distinct(height[at == 3.9])) > 50


def test_what_has_no_orbit_diagram_is_refused(pending):
    ds = pending({"p": [1, 2]}, {"equations": {"x": "x*(1 - x - p*q*s)", "y": "x"}})
    with pytest.raises(sweep.InputError, match="y is a counter"):
        sweep.plot(ds, "orbit:y")
    with pytest.raises(sweep.InputError, match=r"without \[space\]"):
        sweep.plot(ds.assign_coords(position=[0, 1]), "orbit")


@pytest.mark.parametrize("order", [1, -1])
def test_separatrices_are_the_manifolds_of_the_saddle(run, order):
    """Those of the origin are the line x = 0 and the parabola y = x^2/3."""
    model = {"equations": {"x": "x", "y": "x^2 - y"}, "signed": ["x", "y"]}
    ds = run(model=model, initial={"x": [-1, 1], "y": [-1, 1]}, output={"compute": ["equilibria"], "times": [0]})
    name = ":".join(["phase", *"xy"[::order]])
    x, y = np.concatenate(lines(ds, name, "unstable manifold of a saddle")).T[::order]
    np.testing.assert_allclose(y, x**2 / 3, atol=1e-6)
    assert x.min() < -1 < 1 < x.max()
    x, y = np.concatenate(lines(ds, name, "stable manifold of a saddle")).T[::order]
    assert np.abs(x).max() < 1e-9 and y.min() < -1 < 1 < y.max()


def test_equal_competitors_are_parted_by_the_diagonal(run):
    ds = run(model={"equations": {"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 2*x)"}}, initial={"x": 1, "y": 0.5})
    x, y = np.concatenate(lines(ds, "phase", "stable manifold of a saddle")).T
    np.testing.assert_allclose(x, y, atol=1e-6)
    assert x.min() < 1e-3 and x.max() > 1
    ends = sorted(path[-1].round(4).tolist() for path in lines(ds, "phase", "unstable manifold of a saddle"))
    assert ends == [[0, 1], [1, 0]]


RINGS = {
    "equations": {"x": "g*x - y", "y": "g*y + x"},
    "definitions": {"s": "x^2 + y^2", "g": "m + 2*s - s^2"},
    "parameters": {"m": -0.75},
    "signed": ["x", "y"],
    "initial": {"x": [0.1, 2], "y": [0, 0]},
}  # Bautin's normal form: its cycles are circles with r^2 = 1 ± sqrt(1 + m), which meet at m = -1


@pytest.mark.slow
def test_a_diagram_has_the_unstable_cycle_between_its_hopf_point_and_its_fold(run):
    ds = run(model=RINGS, grid={"m": np.linspace(-1.45, 0.55, 11)})
    m, x = np.concatenate(lines(ds, "bifurcation:x", "extremes of an unstable cycle")).T
    np.testing.assert_allclose(m, x**4 - 2 * x**2, atol=0.01)
    np.testing.assert_allclose([m.min(), m.max(), x.min(), x.max()], [-1, 0, -1, 1], atol=0.02)
    np.testing.assert_allclose(lines(ds, "bifurcation:x", "fold of cycles")[0], [[-1, 1]], atol=1e-5)


@pytest.mark.parametrize("grid", [{"m": [-1.5, -0.75, 0.5]}, {}], ids=len)
def test_a_portrait_has_the_unstable_cycle(run, grid):
    ds = run(model=RINGS, grid=grid)
    (cycle,) = lines(ds, "phase", "unstable cycle", **dict.fromkeys(grid, -0.75))
    np.testing.assert_allclose(np.hypot(*cycle.T), np.sqrt(0.5), rtol=1e-5)
    np.testing.assert_allclose(cycle[0], cycle[-1], atol=1e-5)
