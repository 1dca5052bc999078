"""Reading [events], and what a job refuses with them."""

import pickle

import pytest

from sweep import InputError, Job, Model

HALVE = {"set": {"x": "x/2"}}


def logistic(event, equations=None, **tables):
    return Model(equations or {"x": "x*(1 - x)"}, {"T": 1}, events={"harvest": event}, initial={"x": 0.5}, **tables)


def test_a_model_with_events_is_made_again_from_its_table():
    model = logistic({"every": "T", "at": 0.5, "add": {"yield": "x/2"}} | HALVE)
    assert model.observables == ("yield",)
    assert Model(**model.table()) == model == pickle.loads(pickle.dumps(model))


def test_events_that_differ_do_not_share_machine_code():
    timings = {"every": "T"}, {"at": ["T"]}, {"at": ["T", "T"]}, {"when": "x > T"}, {"when": "x < T"}
    events = [timing | HALVE for timing in timings] + [{"every": "T", "add": {"yield": "x/2"}}]
    assert len({logistic(event, observables={"yield": 0}).system.fingerprint for event in events}) == len(events)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("T", "needs a table with a name"),
        (HALVE, "does not say when"),
        ({"every": 1}, "does nothing"),
        ({"evry": 1} | HALVE, "Did you mean 'every'"),
        ({"every": 1, "set": {"T": 2}}, "unknown species 'T'"),
        ({"every": 1, "add": {"a b": 2}}, "not a valid name"),
        ({"every": "x"} | HALVE, "depends on a species"),
        ({"at": []} | HALVE, "is empty"),
        ({"at": range(1, 10**9)} | HALVE, "limit of 1,000"),
        ({"every": 1, "when": "x > 1"} | HALVE, "both a condition and set times"),
        ({"when": "x - 1"} | HALVE, "not a level to cross"),
        ({"when": "x == 1"} | HALVE, "not a level to cross"),
        ({"when": "T > 1"} | HALVE, "never changes"),
        ({"when": "x(t - 1) > 1"} | HALVE, "with delays"),
        ({"every": 1, "set": {"x": "k*x"}}, r"set\.x.*'k' is not defined"),
    ],
)
def test_mistakes_are_named(event, message):
    with pytest.raises(InputError, match=message):
        logistic(event)


@pytest.mark.parametrize(
    ("timing", "tables", "message"),
    [
        ({"every": "T"}, {"grid": {"T": [0, 1]}}, "interval of the event 'harvest' is 0 at T = 0"),
        ({"at": "T - 2"}, {}, "time of the event 'harvest' is negative"),
        ({"every": "T"}, {"space": {"length": 1, "cells": 8}}, "events cannot be run in space"),
        ({"every": "T"}, {"output": {"compute": "equilibria"}}, "has no equilibria"),
        ({"when": "sin(t) > x*T"}, {"grid": {"T": [1, 2]}, "output": {"compute": "bifurcations"}}, "a condition"),
    ],
)
def test_jobs_refuse_before_any_work(timing, tables, message):
    with pytest.raises(InputError, match=message):
        Job(logistic(timing | HALVE, diffusion={"x": 1}), **tables)


@pytest.mark.parametrize(
    ("event", "counters"),
    [
        ({"every": 1, "set": {"c": "c + x"}}, (1,)),
        ({"every": 1, "set": {"c": "c/2"}}, ()),
        ({"every": 1, "set": {"c": "c + (c < 5)"}}, ()),
        ({"every": 1, "set": {"x": "c"}}, ()),
        ({"when": "c > 1"} | HALVE, ()),
    ],
)
def test_a_state_that_an_event_reads_or_resets_is_no_counter(event, counters):
    assert logistic(event, {"x": "x*(1 - x)", "c": "x"}).system.counters == counters


def test_a_state_that_an_event_can_make_negative_is_signed():
    for value, signed in ("x/2", False), ("x - 1", True):
        assert logistic({"every": 1, "set": {"x": value}}, signed="auto").system.signed == (signed,)
