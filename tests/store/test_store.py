import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import sweep
from sweep.flags import AttractorKind, Regime
from sweep.store.schema import reference_table
from sweep.store.store import BIFURCATIONS, StoreChangedError
from sweep.store.tiling import MOST_BYTES, choose_tiling

GREEK = {"equations": {"α": "β*α*(1 - α)"}, "parameters": {"β": 1}, "initial": {"α": 0.5}}
JOBS = {
    "two axes": {},
    "one cell": {"grid": {}},
    "one axis": {"grid": {"K": np.linspace(1, 2, 300)}, "output": {"times": [0, 1, 5]}},
    "three axes": {"grid": {"K": [1, 2, 3, 4, 5], "d": np.linspace(0.1, 1, 9), "x": np.linspace(1, 2, 11)}},
    "no observables": {"model": GREEK, "grid": {"β": [1, 2]}, "ensemble": None},
}


def plain_open(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(path).load()


@pytest.mark.parametrize("tables", JOBS.values(), ids=JOBS)
def test_plain_xarray_reads_what_was_written_without_a_warning(noise, tmp_path, tables):
    made = noise(tmp_path / "résumé [1] *.zarr", **tables).create().fill()
    plain = plain_open(made.path)
    for name, values in made.truth.items():
        np.testing.assert_array_equal(plain[name].values, values, strict=True)
    np.testing.assert_array_equal(plain.initial, made.job.starts)
    for axis in made.job.axes:
        np.testing.assert_array_equal(plain[axis.name], axis.values)
    assert plain.species.values.tolist() == list(made.job.model.species)
    assert sweep.Job(**json.loads(plain.attrs["job"])) == made.job
    xr.testing.assert_identical(sweep.open(made.path), plain)


def test_zarr_reads_it_without_the_consolidated_copy(noise):
    made = noise().create().fill()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        group = zarr.open_group(made.path, mode="r", use_consolidated=False)
        assert set(made.truth) <= set(group.array_keys())
    assert group.metadata.zarr_format == 3
    np.testing.assert_array_equal(group["bifurcation_at"][:], made.truth["bifurcation_at"])
    assert group["regime"].attrs["flag_meanings"].split()[:3] == ["pending", "extinction", "partial"]


def test_a_store_at_a_url(noise, tmp_path):
    made = noise(f"memory://{tmp_path.name}/map.zarr").create().fill()
    np.testing.assert_array_equal(sweep.open(made.path).equilibria, made.truth["equilibria"])
    assert not noise(made.path, overwrite=True).create().store.marked()


def test_unfinished_cells_are_pending_even_where_chunks_were_written(noise):
    made = noise().create().fill([0, 1])
    made.store.unmark(1)
    done = np.zeros(made.job.shape, bool)
    done[made.store.layout.tiling.region(0)] = True
    dataset = sweep.open(made.path)
    made.fill([2])  # after it was opened
    np.testing.assert_array_equal(dataset.regime, np.where(done, made.truth["regime"], 0))
    assert np.isnan(dataset.persistence.values[~done]).all()
    assert (dataset.outcome.values[~done] == -1).all()
    assert dataset.sizes["point"] == plain_open(made.path).sizes["point"] == 0
    assert dataset.attrs["bifurcation_incomplete"] == 1


def test_any_selection_reads_as_from_memory(noise):
    made = noise().create().fill()
    lazy, whole = sweep.open(made.path, chunks=None).equilibria, plain_open(made.path).equilibria
    random = np.random.default_rng(0)

    def selection(length):
        ends = [int(end) for end in random.integers(-length, length, 2)]
        return [ends[0], slice(*sorted(ends), int(random.integers(1, 12))), slice(None, None, -2), ends][
            random.integers(4)
        ]

    for _ in range(200):
        chosen = {name: selection(length) for name, length in whole.sizes.items()}
        np.testing.assert_array_equal(lazy.isel(chosen).values, whole.isel(chosen).values, strict=True)


@pytest.mark.slow
def test_every_flipped_bit_and_every_truncation_is_noticed(noise):
    made = noise().create().fill([0])
    chunk = made.path / "persistence/c/0/0"
    sound, truth = chunk.read_bytes(), sweep.open(made.path).persistence.values
    persistence = sweep.open(made.path, chunks=None).persistence
    for place in range(len(sound)):
        for damaged in (sound[:place], sound[:place] + bytes([sound[place] ^ 1 << place % 8]) + sound[place + 1 :]):
            chunk.write_bytes(damaged)
            assert made.store.intact(0) is None
            try:  # a few bits of the frame's header change nothing
                np.testing.assert_array_equal(persistence.values, truth)
            except sweep.InputError as error:
                assert "persistence/c/0/0 is damaged" in str(error)
    chunk.unlink()
    with pytest.raises(sweep.InputError, match=r"is missing\. Run the job again"):
        persistence.load()


def test_a_store_that_was_overwritten_is_neither_read_nor_written_as_the_old_one(noise):
    old = noise().create().fill()
    dataset = sweep.open(old.path)
    noise(parameters={"r": 2}, overwrite=True).create()
    with pytest.raises(StoreChangedError):
        old.fill([0])
    with pytest.raises(StoreChangedError):
        dataset.regime.load()


def test_results_of_the_wrong_shape_are_not_marked(noise):
    made = noise().create()
    with pytest.raises(ValueError, match="where the store expects"):
        made.store.write(0, made.truth)
    assert not made.store.marked()


def test_bifurcations_say_if_they_are_incomplete(noise):
    made = noise().create()
    for incomplete in (True, False):
        made.store.write(BIFURCATIONS, made.truth | {"bifurcation_incomplete": incomplete})
        assert plain_open(made.path).attrs["bifurcation_incomplete"] == incomplete


@pytest.mark.parametrize("seed", range(30))
def test_tiles_cover_the_grid_once(seed):
    random = np.random.default_rng(seed)
    grid = tuple(int(length) for length in random.integers(1, 40, seed % 4))
    cell_bytes = int(10 ** random.uniform(0, 7))
    tiling = choose_tiling(grid, 64 << seed % 5, cell_bytes)
    covered = np.zeros(grid, int)
    for number in tiling.scattered():
        covered[tiling.region(number)] += 1
        assert tiling.number(tiling.index(number)) == number
    assert (covered == 1).all()
    assert np.prod(tiling.tile) * cell_bytes <= MOST_BYTES


def test_a_billion_cells_make_few_files():
    assert choose_tiling((32_768, 32_768), 4096, 750).count <= 32_768


def test_the_manual_lists_the_variables():
    assert reference_table() in Path(__file__).parents[2].joinpath("docs/store.md").read_text()


def test_a_mark_counts_heteroclinic_cycles_and_cells_that_ran_out_of_steps(noise):
    made = noise(grid={"K": [1, 2, 3]}, solver={"max_steps": 100}).create()
    results = made.truth | {
        "regime": np.array([Regime.UNRESOLVED, Regime.UNRESOLVED, Regime.MULTISTABLE]),
        "solver_steps": np.array([99, 100, 500]),
        "attractor_kind": np.array([[0, 0], [0, 0], [AttractorKind.HETEROCLINIC] * 2]),
    }
    tally = made.store.write(0, results).tally
    assert (tally["unresolved"], tally["out_of_steps"], tally["heteroclinic"]) == (2, 1, 1)
