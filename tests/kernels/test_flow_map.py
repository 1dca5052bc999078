import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweep.job.job import Job
from sweep.kernels.flow.flow_map import FlowMap, steady_forcing
from sweep.kernels.job_structure import problem_of
from sweep.kernels.steppers.methods import methods_for


def flow_of(rate, stop=None):
    problem = problem_of(
        Job({"equations": {"x": rate}, "parameters": {"r": 1}}, grid={"r": [0.5, 3]}, initial={"x": 1})
    )
    forcing = steady_forcing(problem, np.array([[0.7], [2.1]]))
    return FlowMap(
        methods_for(problem)[0], [], np.array([0.7]), forcing, np.zeros(1, np.int64) if stop is None else stop
    )


def test_each_request_has_its_own_start_time_and_parameters_in_any_company():
    random, flow = np.random.default_rng(0), flow_of("r*x*(1 - x)")
    r, rows = random.uniform(0.5, 3, (7, 1)), random.integers(7, size=101)
    starts, times = random.normal(0, 3, (101, 1)), np.column_stack([np.zeros(101), random.uniform(0, 5, 101)])
    ends = flow(r, rows, starts, times).ends.copy()
    assert_allclose(np.exp(ends), 1 / (1 + (np.exp(-starts) - 1) * np.exp(-r[rows] * times[:, 1:])), rtol=1e-10)
    some = random.permutation(101)[:9]
    assert_array_equal(flow(r, rows[some], starts[some], times[some]).ends, ends[some])


def test_with_forcing_times_are_in_its_periods_whatever_their_length():
    """The logarithm of x is (1 - cos(r t))/r."""
    r, times = np.array([[0.5], [3.0]]), np.array([0.25, 1.25])
    flown = flow_of("x*sin(r*t)")(r, np.arange(2), 1 / r, times, extremes=True)
    assert_allclose([flown.ends, flown.least, flown.most], [1 / r, 0 * r, 2 / r], atol=1e-10)


def test_a_request_that_fails_harms_no_other():
    """From 1, the solution 1/(1 - t) ends at t = 1."""
    times = np.column_stack([np.zeros(40), np.tile([0.5, 2], 20)])
    ends = flow_of("r*x^2")(np.ones((1, 1)), np.zeros(1, int), np.zeros((40, 1)), times).ends
    assert_allclose(np.exp(ends[:, 0]), np.tile([2, np.nan], 20), rtol=1e-10)


def test_it_can_be_stopped():
    with pytest.raises(InterruptedError):
        flow_of("r*x", np.ones(1, np.int64))(np.ones((1, 1)), np.zeros(1, int), np.zeros((1, 1)), np.array([0, 1.0]))
