"""Measured forcing."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sweep.errors import InputError, InputWarning
from sweep.job.job import Job
from sweep.job.load import load_job
from sweep.kernels.solver import Solver
from sweep.model.expression import lookup, state
from sweep.model.polyline import LOOKUPS, Polyline
from sweep.native.emit import Formula
from sweep.native.libraries import generated
from tests.formula_rows import evaluate_rows

CHANCE = np.random.default_rng(0)
KNOTS, VALUES = np.sort([0, 30, *CHANCE.uniform(0, 30, 40)]), CHANCE.uniform(0, 2, 42)
RECORD = {"time": KNOTS, "values": VALUES}
RAIN = {"time": np.arange(1, 366), "values": CHANCE.exponential(3, 365) * (CHANCE.random(365) < 0.2), "period": 365}
TIMES = {"compute": ["trajectories"], "times": [30]}


@pytest.mark.parametrize("period", [0, 31.7])
@pytest.mark.parametrize("knots", [KNOTS, np.linspace(-3, 0.1, 42), np.geomspace(1e-3, 30, 42), np.array([1.0, 2])])
def test_machine_code_finds_the_piece_that_numpy_does(knots, period):
    line = Polyline(knots, VALUES[: len(knots)], period)
    graphs = [lookup(op, line, state(0)) for op in LOOKUPS]
    code = generated(f"test {line}", lambda: ({"all": Formula([state(0)], [], graphs)}, {}))["all"]
    x = np.concatenate([knots, np.nextafter(knots, -9), CHANCE.uniform(-70, 70, 500), [] if period else [1e30, -1e30]])
    found = evaluate_rows(code, x[:, None], np.empty((len(x), 0)), 4).T
    assert found[0] == pytest.approx(np.interp(x, knots, VALUES[: len(knots)], period=period or None), abs=1e-9)
    clear = slice(2 * len(knots) if period else 0, None)  # at a knot, the wrap's rounding may choose either side
    for op, values in zip(LOOKUPS, found, strict=True):
        assert values[clear] == pytest.approx(line.look_up(op, x[clear]), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("fast", "lag"), [(1, 0), (1e4, 0), (1, 2.5)])
def test_a_record_against_scipy(solve, fast, lag):
    equations = {"x": "x*(food(t - lag) - y)", "y": "fast*(x - y)"}
    model = {"equations": equations, "parameters": {"fast": fast, "lag": lag}, "series": {"food": RECORD}}
    with pytest.warns(InputWarning, match="starts at -2.5") if lag else np.errstate():
        found = solve(model, initial={"x": 1, "y": 1}, output=TIMES, solver={"tolerance": 1e-10})

    def rates(t, s):
        return s[0] * (np.interp(t - lag, KNOTS, VALUES) - s[1]), fast * (s[0] - s[1])

    end = [1, 1]
    for span in pairwise(np.unique([0, *(KNOTS + lag).clip(max=30)])):
        end = solve_ivp(rates, span, end, "LSODA", rtol=1e-12, atol=1e-14).y[:, -1]
    assert found.trajectory[0, 0] == pytest.approx(end, rel=1e-8)


@pytest.mark.parametrize("kind", ["ordinary", "delayed", "spatial"])
def test_no_stepper_misses_a_spike(solve, kind):
    spike = {"time": [0, 20, 20.001, 20.002, 30], "values": [0, 0, 1000, 0, 0]}
    equations = {"x": "spike", "y": "x(t - 1) - y" if kind == "delayed" else "x - y"}
    model = {"equations": equations, "series": {"spike": spike}, "diffusion": {"x": 1}}
    space = {"length": 1, "cells": 3} if kind == "spatial" else None
    assert solve(model, initial={"x": 1, "y": 1}, output=TIMES, space=space).trajectory[0, 0, 0] == pytest.approx(2)


def test_a_periodic_series_gives_a_verified_cycle_and_its_threshold():
    model = {"equations": {"x": "x*(0.01*rain - m - x)"}, "parameters": {"m": 0}, "series": {"rain": RAIN}}
    mean = 0.01 * RAIN["values"].mean()
    solver = Solver(Job(model, grid={"m": [0, 0.5 * mean, 1.3 * mean]}, initial={"x": 0.01}))
    found = solver.solve([slice(None)])
    assert found["period"][:2, 0].tolist() == [365, 365]
    assert found["attractor_evidence"][:, 0].tolist() == [1, 1, 1]
    assert found["attractor_mean"][:, 0, 0] == pytest.approx([mean, 0.5 * mean, 0], rel=1e-7)
    assert found["invasion_rate"][2, 0, 0] == pytest.approx(-0.3 * mean, rel=1e-6)
    assert solver.bifurcations()["bifurcation_at"].ravel() == pytest.approx([mean], rel=1e-6)


def test_after_its_last_row_a_series_is_level(solve):
    with pytest.warns(InputWarning, match="attractors show only what comes after"):
        found = solve({"equations": {"x": "x*(K - x)"}, "series": {"K": RECORD}}, initial={"x": 1})
    assert found.attractor_mean[0, 0] == pytest.approx(VALUES[-1])


def test_a_price_has_a_mean_only_if_the_equations_repeat_with_it(solve):
    model = {"equations": {"x": "x*(2 + sin(2*pi*t/T) - x)"}, "parameters": {"T": 1}, "observables": {"paid": "price"}}
    model["series"] = {"price": {"time": [0, 1], "values": [1, 2], "period": 4}}
    found = solve(model, grid={"T": [3, 4, 8]}, initial={"x": 1})
    assert found.observable_mean[:, 0, 0] == pytest.approx([np.nan, 1.5, 1.5], nan_ok=True)


def test_a_measured_response_to_a_state(solve):
    response = {"time": [0, 1, 2, 3, 5], "values": [0, 2, 1, 1, 5]}
    model = {"equations": {"x": "1.5 - f(x)"}, "series": {"f": response}}
    found = solve(model, initial={"x": [1, 2]}, output={"times": [2]})
    assert np.sort(found.equilibria[:3, 0]) == pytest.approx([0.75, 1.5, 3.25])
    assert found.regime == "multistable"
    # From a knot down to one, and then along a piece with slope 2.
    assert found.trajectory[:, 0, 0] == pytest.approx([0.75 + 0.25 * np.exp(-4), 3], rel=1e-7)


def test_a_file_with_dates_is_read_once(tmp_path):
    (tmp_path / "weather.csv").write_text("Station 4\n\nDate;Mean\n13.01.2024;2,5\n01.01.2024;1\n")
    (tmp_path / "job.toml").write_text(
        'initial.x = 1\n[model]\nequations.x = "warmth - x"\n'
        'series.warmth = { file = "weather.csv", time = "date", column = "mean", period = 20 }'
    )
    job = load_job(tmp_path / "job.toml")
    (tmp_path / "weather.csv").unlink()
    assert job.table()["model"]["series"] == {"warmth": {"time": [0, 12], "values": [1, 2.5], "period": 20}}
    assert load_job(job.table()) == job


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"time": [0, 1, 1], "values": [1, 2, 3]}, "the time 1 has two rows"),
        ({"time": [0, 1], "values": [1]}, "2 times and 1 values"),
        ({"time": [0], "values": [1]}, "only one time"),
        ({"time": [0, 5], "values": [1, 2], "period": 4}, "more than the period"),
        ({"time": [0, 2, 4], "values": [1, 2, 3], "period": 4}, "one period after the first"),
        ({"file": "weather.csv"}, "time is missing"),
        ("weather.csv", "must be a table"),
    ],
)
def test_mistakes_are_refused(series, message):
    with pytest.raises(InputError, match=message):
        Job({"equations": {"x": "s - x"}, "series": {"s": series}}, initial={"x": 1})
