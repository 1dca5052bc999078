import json
import pickle

import numpy as np
import pytest

from sweep import InputError, Job, Model
from sweep.model.expression import evaluate, state
from sweep.readers.builtin import builtin_names
from sweep.readers.load import load_model


@pytest.mark.parametrize("name", builtin_names())
def test_a_model_survives_json_and_pickle(name):
    model = load_model(name)
    for copy in Model(**json.loads(json.dumps(model.table()))), pickle.loads(pickle.dumps(model)):
        assert copy == model
        assert copy.system.fingerprint == model.system.fingerprint


def test_the_fingerprint_follows_the_mathematics_alone():
    def fingerprint(equations, parameters, **more):
        return Model(equations, parameters, **more).system.fingerprint

    logistic = fingerprint({"x": "r*x*(1 - x)"}, {"r": 1})
    assert logistic == fingerprint({"N": "(1-N) * (N*a)"}, {"a": 7}, name="other")
    assert logistic != fingerprint({"x": "r*x*(2 - x)"}, {"r": 1})
    assert logistic != fingerprint({"x": "r*x*(1 - x)"}, {"r": 1}, signed=True)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"equations": {}}, r"no \[equations\]"),
        ({"equations": {"dx/dt": "1"}}, "write x = ... for dx/dt"),
        ({"equations": {"t": "1"}}, "t is time"),
        ({"equations": {"x": lambda x: x}}, "expression in quotes"),
        ({"equations": {"x": "1", "signed": True}}, "Move it above"),
        ({"parameters": {"x": 1}}, "already used by equations.x"),
        ({"parameters": {"a": [1, 2]}}, "parameters.a must be a number"),
        ({"signed": ["X"]}, "Did you mean 'x'"),
        ({"diffusion": {"x": "x"}}, "depends on a species"),
        ({"diffusion": {"x": -1}}, "negative"),
        ({"observables": {"o": "x(t - 1)"}}, "cannot use a delayed value"),
        ({"definitions": {"f(u)": "u*z"}}, "'z' is not defined"),
        ({"mortality": {"a": "x"}}, "unknown parameter 'a'"),
        ({"equation": {}}, "Did you mean 'equations'"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(InputError, match=message):
        load_model({"equations": {"x": "-x"}} | tables)


def test_a_misspelt_builtin_is_suggested():
    with pytest.raises(InputError, match="Did you mean 'harvested_holling2'"):
        load_model("harvested_holing2")


@pytest.mark.parametrize(
    ("equations", "signed"),
    [
        ({"x": "a*x*(1 - x) - x*y/(1 + x)", "y": "y*(x - 1)"}, ""),
        ({"x": "x*(1 - x) - a*(1 - exp(-5*x))"}, ""),
        ({"x": "x - x^a/(1 + x^a)"}, ""),
        ({"x": "x*log(a/x)"}, ""),
        ({"x": "a*(1 - x) - x*y/(x + y)", "y": "(1 - a)*x(t - 1) - y"}, ""),
        ({"x": "-x*y", "y": "-1"}, "y"),
        ({"x": "y^2 + (1 + tanh(y))/cosh(y) - x", "y": "-1"}, "y"),
        ({"x": "x*(1 - x) - a"}, "x"),
        ({"x": "a - exp(x)"}, "x"),
        ({"x": "-x(t - 1)"}, "x"),
        ({"x": "-sin(x)/x"}, "x"),
        ({"x": "sin(t) - x"}, "x"),
        ({"x": "y", "y": "z", "z": "-x"}, "xyz"),
    ],
)
def test_inferred_signs(equations, signed):
    model = Model(equations, {"a": 0.5}, signed="auto")
    assert model.system.signed == tuple(name in signed for name in equations)
    assert Model(**model.table()) == model


def test_each_job_settles_the_signs_for_itself():
    model = Model({"x": "inflow - x", "y": "-y"}, {"inflow": 1}, initial={"x": 1, "y": 1}, signed="auto")

    def signs(**tables):
        job = Job(model, **tables)
        assert Job(**job.table()).model.system.signed == job.model.system.signed
        return job.model.system.signed

    assert signs(grid={"inflow": [0, 1]}) == (False, False)
    assert signs(grid={"inflow": [-1, 1]}) == signs(parameters={"inflow": -1}) == (True, False)
    assert signs(grid={"y": [-1, 1]}) == signs(initial={"y": {"low": -1, "high": 1}}) == (False, True)


def test_an_inferred_density_never_falls_at_zero():
    rng, densities = np.random.default_rng(0), 0
    forms = ["({} + {})", "({} - {})", "{}*{}", "{}/(0.3 + {})", "min({}, {})", "max({}, {})", "if({} > 1, {}, 1)"]
    forms += ["({})^2", "({})^3", "exp({})", "abs({})", "tanh({})", "cos({})", "sqrt({})", "log({})", "(-{})"]

    def text(depth):
        if depth == 0:
            return rng.choice(["x", "y", "z", "0.5", "2"])
        return rng.choice(forms).format(text(rng.integers(depth)), text(rng.integers(depth)))

    for _ in range(600):
        try:
            system = Model({"x": text(4), "y": "y", "z": "-1"}, signed="auto").system
        except InputError:
            continue
        if not system.signed[0]:
            face = {state(0): 0.0, state(1): rng.lognormal(0, 2, 200), state(2): rng.normal(0, 3, 200)}
            assert not np.any(evaluate(system.rates, face)[0] < 0)
            densities += 1
    assert densities > 200
