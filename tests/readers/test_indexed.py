import pickle
import random
from contextlib import suppress

import numpy as np
import pytest

from sweep import Model
from sweep.errors import InputError
from sweep.job.job import Job
from sweep.job.load import load_job
from sweep.job.starter import starter_job
from sweep.model.expression import evaluate, parameter, state, walk

WEB = {
    "indices": {"i": 3},
    "equations": {"x[i]": "x[i]*(r[i] - sum(j, A[i, j]*x[j]))"},
    "parameters": {"r": [1, 2, 3], "A": 0, "A[i, i]": 1, "A[1, 2]": 0.5},
    "initial": {"x": 0.1},
}


def rates(model, states):
    given = {parameter(j): x for j, x in enumerate(model.parameters.values())}
    return evaluate(model.system.rates, given | {state(i): x for i, x in enumerate(states)})


def test_a_web_is_written_out():
    model = Model(**WEB)
    assert model.species == ("x1", "x2", "x3")
    assert [name for name, x in model.parameters.items() if x] == ["r1", "r2", "r3", "A1_1", "A1_2", "A2_2", "A3_3"]
    assert rates(model, [1, 4, 5]) == [-2, -8, -10]
    assert Model(**model.table()) == model == pickle.loads(pickle.dumps(model))


def test_age_classes_have_neighbours_and_single_entries():
    model = Model(
        {"n[a]": "g*n[a - 1] - if(a < 3, g, 0)*n[a] - m[a]*n[a]", "n[0]": "sum(k, f[k]*n[k]) - g*n[0]"},
        {"g": 2, "m[a]": "0.1*a", "f": [0, 0, 1, 3]},
        indices={"a": {"start": 0, "stop": 3}},
    )
    assert model.species == ("n0", "n1", "n2", "n3")
    assert rates(model, [1, 2, 3, 4]) == pytest.approx([13, -2.2, -2.6, 4.8])


def test_patches_on_a_line_and_on_a_ring():
    line = "if(p > 1, u[p - 1] - u[p], 0) + if(p < 4, u[p + 1] - u[p], 0)"
    ring = "v[mod(p, 4) + 1] - v[p]"
    model = Model({"u[p]": line, "v[p]": ring}, indices={"p": 4}, signed=["v"])
    assert rates(model, [1, 2, 4, 8] * 2) == [1, 1, 2, -4, 1, 2, 4, -7]
    assert model.system.signed == (False,) * 4 + (True,) * 4


def test_named_indices_with_sums_over_each():
    model = Model(
        {"N[prey]": "-sum(k, F[prey, k])", "P[hunter]": "sum(k, F[k, hunter]) - P[hunter](t - 1)"},
        {"a": [[1, 2], [3, 4], [5, 6]], "a[vole, barn owl]": 0, "h": 0},
        indices={"prey": ["hare", "vole", "mouse"], "hunter": ["fox", "barn owl"]},
        definitions={"F[prey, hunter]": "a[prey, hunter]*N[prey]*P[hunter]"},
        observables={"yield": "sum(k, h[k]*N[k])"},
        mortality={"h[prey]": "N[prey]"},
        meanings={"N": "density"},
    )
    assert model.species == ("N_hare", "N_vole", "N_mouse", "P_fox", "P_barn_owl")
    assert model.mortality["h_vole"] == ("N_vole", 1)
    assert model.meanings["N_hare"] == "density, hare"
    given = {parameter(j): x for j, x in enumerate(model.parameters.values())} | dict.fromkeys(model.system.lags, 0)
    assert evaluate(model.system.rates, given | {state(i): 1 for i in range(5)}) == [-3, -3, -11, 9, 8]


def test_events_take_subscripts():
    cull = {"every": "T", "set": {"x[i]": "(1 - p[i])*x[i]"}, "add": {"yield": "sum(i, p[i]*x[i])"}}
    model = Model({"x[i]": "x[i]"}, {"T": 1, "p": [0.1, 0.2]}, indices={"i": 2}, events={"cull": cull})
    assert model.table()["events"]["cull"]["set"] == {"x1": "(1 - p1)*x1", "x2": "(1 - p2)*x2"}
    assert model.table()["events"]["cull"]["add"] == {"yield": "p1*x1 + p2*x2"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equations": {"x[i]": "x[i - 1]"}, "parameters": {}}, "x has no entry '0', at i = 1. At an end"),
        ({"equations": {"x[i]": "x[r]"}, "parameters": {"r": 1}}, "no entry 'r'"),
        ({"equations": {"x[i]": "x[i/2]"}, "parameters": {}}, "whole number"),
        ({"equations": {"x[i]": "x"}, "parameters": {}}, "x has subscripts elsewhere"),
        ({"equations": {"x[i]": "x[i, i]"}}, "same number of subscripts"),
        ({"equations": {"x[i]": "b[i]"}}, "'b' is no array"),
        ({"equations": {"x[i]": "sum(x[i])"}}, "a sum needs its index first"),
        ({"parameters": {"r": [1, 2], "A": 0}}, "r needs 3 values, and a list has 2"),
        ({"parameters": {"r": 1, "A": [1, 2, 3]}}, "needs 3 by 3 values"),
        ({"parameters": {"r": 1, "A": 0, "A[1, i]": 1, "A[i, 2]": 2}}, "both give A1_2"),
        ({"parameters": {"r": 1, "A": 0, "r[4]": 1}}, "r has no entry 4"),
        ({"parameters": {"r": 1, "A": 0, "r[hare]": 1}}, "no label or index"),
        ({"parameters": {"r": 1, "A": 0, "i": 1}}, "something else too"),
        ({"parameters": {"r": "nowhere.csv", "A": 0}}, "parameters.r: nowhere.csv: there is no such file"),
        ({"indices": {"i": 51}, "parameters": {"r": 1, "A": 0}}, "limit of 50"),
        ({"indices": {"i": 1000}, "parameters": {"r": 1, "A": 0}}, "limit"),
        ({"indices": {"i": ["a", "a"]}}, "different labels"),
        ({"indices": None}, "not a valid name"),
        (
            {"indices": {"i": 2, "k": 3}, "equations": {"x[i]": "sum(j, x[j]*y[j])", "y[k]": "0"}, "parameters": {}},
            "x and y have different entries",
        ),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Model(**WEB | changes)


def test_any_subscripts_give_a_model_or_a_refusal():
    chance, made = random.Random(0), 0

    def formula(depth):
        forms = ["i", "j", "1", "0", "2", "a", *["x[{}]", "r[{}]", "A[{}, {}]", "sum(j, {})", "{} - {}"] * depth]
        forms += ["if({}, {}, {})", "x[{}](t - {})", "sum({}, {})", "mod({}, {})"] * (depth > 0)
        return chance.choice(forms).format(*(formula(depth - 1) if depth else 0 for _ in range(3)))

    for _ in range(600):
        keys = chance.sample(["x[i]", "x[1]", "x[j]", "x[]", "x[a]", "x", "x[k]"], chance.choice([1, 1, 2]))
        indices = chance.choice([{"i": 2}, {"i": ["a", "b"]}, {"i": 2, "k": ["a"]}, {}])
        with suppress(InputError):
            made += len(Model({key: formula(2) for key in keys}, {"r": 1, "A": 1}, indices=indices).species) > 0
    assert made > 20


def test_a_job_sets_sweeps_and_starts_entries():
    job = Job(
        WEB,
        parameters={"A[i, 3]": [7, 8, 9]},
        grid={"A[2, 1]": [0, 1], "r": [4, 5]},
        initial={"x[i]": "1/A[i, 3]", "x[2]": {"low": 1, "high": 2}},
    )
    assert [axis.name for axis in job.axes] == ["A2_1", "r"]
    assert job.table()["parameters"] | {"r1": "r", "r3": "r", "A2_3": 8} == job.table()["parameters"]
    assert job.starts[0, [0, 2]] == pytest.approx([1 / 7, 1 / 9])
    assert load_job(job.table()) == job
    sample = {"r[i]": {"low": 0, "high": 1}}
    assert list(Job(WEB, grid={"draw": {"num": 4, "sample": sample}}).swept) == ["r1", "r2", "r3"]


@pytest.mark.parametrize(
    ("override", "table", "expected"),
    [
        ("A[2, 1]=0.25", "parameters", {"A2_1": 0.25}),
        ("A2_1=0.25", "parameters", {"A2_1": 0.25}),
        ("r=7", "parameters", {"r1": 7, "r2": 7, "r3": 7}),
        ("r=[4,5,6]", "parameters", {"r1": 4, "r3": 6}),
        ("r[2]=[4,5]", "grid", {"r2": [4, 5]}),
        ("r={values=[4,5]}", "parameters", {"r2": "r", "r3": "r"}),
        ("grid.r[1].values=[3,4]", "grid", {"r1": [3, 4]}),
        ("x=[1,2,3]", "initial", {"x1": 1, "x3": 3}),
        ("x[2]=5", "initial", {"x1": 0.1, "x2": 5}),
        ("model.parameters.A[3,1]=2", "parameters", {"A3_1": 2}),
    ],
)
def test_overrides(override, table, expected):
    found = load_job({"model": WEB, "grid": {"r[1]": {"values": [1, 2]}}}, [override]).table()[table]
    assert {name: found[name] for name in expected} == expected


def test_entries_at_zero_cost_nothing_unless_swept():
    def used(**tables):
        job = Job(WEB, **tables)
        return {list(job.parameters)[x.value] for x in walk(job.model.system.rates) if x.op == "parameter"}

    assert used(grid={"A[3, 1]": [0, 1]}) - used() == {"A3_1"}
    assert len(used()) == 7


def test_files_lie_beside_the_model_or_the_job(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/web.csv").write_text(";lynx;hare\nhare;0,5;1\nlynx;2;-1\n")
    (tmp_path / "models/web.toml").write_text(
        'indices.i = ["hare", "lynx"]\nparameters = { r = 1, A = "web.csv" }\n'
        'equations."x[i]" = "x[i]*(r[i] - sum(j, A[i, j]*x[j]))"\n'
    )
    (tmp_path / "traits.csv").write_text("species,r,x\nlynx,-1,3\nhare,2,4\n")
    (tmp_path / "job.toml").write_text('model = "models/web.toml"\ninitial.x = "traits.csv"\n')
    job = load_job(tmp_path / "job.toml", ["r=traits.csv"])
    assert list(job.parameters.values()) == [2, -1, 1, 0.5, -1, 2]
    assert np.array_equal(job.starts, [[4, 3]])
    assert "csv" not in repr(job.table())
    assert "A_lynx_lynx" not in starter_job(tmp_path / "models/web.toml")


@pytest.mark.parametrize(
    ("tables", "message"),
    [({"parameters": {"r[": 1}}, "not a valid name"), ({"definitions": {"sum(a, b)": "a + b"}}, "Rename")],
)
def test_what_only_looks_like_an_array_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        Model({"x[i]": "-x[i]"}, indices={"i": 2}, **tables)
