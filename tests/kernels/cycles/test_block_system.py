import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweep.kernels.cycles.block_system import blank_block_system, solve_block_system
from sweep.native.libraries import launch


def whole_matrix(system, segments, block):
    matrix = np.zeros(((segments + 1) * block + 2,) * 2)
    for k in range(segments):
        rows = matrix[k * block : (k + 1) * block]
        rows[:, k * block : (k + 2) * block] = np.hstack([system.before[k], system.after[k]])
        rows[:, -2:] = system.tails[k, :, :2]
    matrix[segments * block :] = np.hstack([*system.border[: segments + 1], system.border_tails[:, :2]])
    return matrix


def solved_for(system, segments, block, truth):
    sides = whole_matrix(system, segments, block) @ truth.T
    system.tails[:segments, :, 2:] = sides[: segments * block].reshape(segments, block, 2)
    system.border_tails[:, 2:] = sides[segments * block :]
    system.segments[0] = segments
    launch(solve_block_system, system)
    return system.solution[:, : truth.shape[1]]


@pytest.mark.parametrize("seed", range(20))
def test_random_systems_are_solved(seed):
    random = np.random.default_rng(seed)
    block, segments = random.integers(1, 6), random.integers(1, 30)
    system = blank_block_system(block, 40)
    for array in system.before, system.after, system.tails, system.border, system.border_tails:
        array[:] = random.normal(size=array.shape)
    truth = random.normal(size=(2, (segments + 1) * block + 2))
    error = 1e-13 * np.linalg.cond(whole_matrix(system, segments, block))
    assert_allclose(solved_for(system, segments, block, truth), truth, rtol=0, atol=error)


def test_a_periodic_saddle_keeps_its_digits_where_gaussian_elimination_loses_them():
    """Each segment expands and contracts a little, and all of them together by e^250 and e^-350."""
    segments, system = 500, blank_block_system(2, 500)
    turn = np.array([[1, 1], [1, -1]]) / 2**0.5
    system.before[:], system.after[:] = turn @ np.diag(np.exp([0.5, -0.7])) @ turn, -np.eye(2)
    system.border[0, :2], system.border[-1, :2], system.border_tails[2:, :2] = -np.eye(2), np.eye(2), np.eye(2)
    truth = np.random.default_rng(0).normal(size=(2, 2 * segments + 4))
    assert_allclose(solved_for(system, segments, 2, truth), truth, rtol=0, atol=1e-12)


def test_a_singular_system_has_no_solution():
    system = blank_block_system(2, 3)
    system.before[:], system.after[:] = np.eye(2), -np.eye(2)
    assert np.isnan(solved_for(system, 3, 2, np.ones((2, 10)))).all()
