import numpy as np
import pytest
from scipy.stats import qmc

from sweep.job.sobol import sobol_points
from sweep.readers import limits


def test_unscrambled_points_are_scipys():
    expected = qmc.Sobol(limits.SPECIES, scramble=False).random(4096)
    np.testing.assert_array_equal(sobol_points(4096, limits.SPECIES, None), expected)


@pytest.mark.parametrize("seed", range(5))
def test_scrambled_points_keep_one_in_every_box(seed):
    points = sobol_points(64, limits.SPECIES, seed)
    assert 0 < points.min() < points.max() < 1
    assert (np.sort((points * 64).astype(int), axis=0) == np.arange(64)[:, None]).all()
    for columns in 2, 4, 8, 16, 32:
        assert len(np.unique((points[:, :2] * (columns, 64 // columns)).astype(int), axis=0)) == 64


def test_scrambled_points_are_as_even_as_scipys():
    ours = np.mean([qmc.discrepancy(sobol_points(128, 4, seed)) for seed in range(20)])
    theirs = np.mean([qmc.discrepancy(qmc.Sobol(4, rng=seed).random(128)) for seed in range(20)])
    assert ours == pytest.approx(theirs, rel=0.2)


def test_more_members_or_species_leave_the_earlier_points():
    np.testing.assert_array_equal(sobol_points(100, 5, 7)[:13, :2], sobol_points(13, 2, 7))


def test_a_seed_always_gives_the_same_points():
    """A store that is resumed by a later release depends on this."""
    assert sobol_points(2, 2, 0).tolist() == [
        [0.6724376709898934, 0.5169290414778516],
        [0.04108483053278178, 0.28871315775904804],
    ]
    assert not np.isin(sobol_points(16, 2, 1), sobol_points(16, 2, 0)).any()
