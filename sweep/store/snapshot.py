"""The arrays of a store, as far as its parts were finished at one moment."""

import itertools
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.store.folder import Location, folder_at
from sweep.store.store import IDENTITY, Store
from sweep.store.tiling import Region
from sweep.store.zarr_arrays import Array


class Snapshot:
    def __init__(self, location: Location) -> None:
        store = Store.existing(folder_at(location))
        if store.folder.read(IDENTITY) != store.layout.identity.encode():
            raise InputError(f"{store.folder.label} is not fully created yet, or is damaged. Run its job again.")
        self.store = store
        bifurcations = store.bifurcation_mark()
        self.finished = np.zeros(store.layout.tiling.count, bool)
        self.finished[[part for part in store.marked() if part >= 0]] = True
        self.points = bifurcations.tally.get("points", 0)
        self.attributes = store.attributes(bifurcations)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        # A cluster must not answer from the chunks of an earlier, less finished look at the same store.
        return self.store.folder.location, self.store.layout.identity, self.finished.tobytes(), self.points

    def chunk(self, array: Array, index: tuple[int, ...] = ()) -> np.ndarray:
        data = self.store.folder.read(array.key(index))
        try:
            if data:
                return array.decode(data)
        except (RuntimeError, ValueError, MemoryError):
            pass
        raise InputError(
            f"{self.store.folder.label}: the chunk {array.key(index)} is {'missing' if data is None else 'damaged'}. "
            "Run the job again, which computes only what was lost."
        )

    def whole(self, array: Array) -> np.ndarray:
        return self.chunk(array).copy() if all(array.shape) else np.empty(array.shape, array.numpy_dtype)

    def read(self, name: str, region: Region = ()) -> np.ndarray:
        """A variable or a coordinate by its name: all of it, or a region of the grid. KeyError if there is none."""
        array = {array.name: array for array in self.store.layout.arrays(self.points)}[name]
        return self.part(array, (*region, *[slice(None)] * (len(array.shape) - len(region))))

    def part(self, array: Array, key: tuple[int | slice, ...]) -> np.ndarray:
        if any(tiled.name == array.name for tiled in self.store.layout.tiled):
            return self.tiled(array, key)
        return self.whole(array)[(*key, ...)]

    def tiled(self, array: Array, key: tuple[int | slice, ...]) -> np.ndarray:
        """Part of an array that is cut into tiles, reading only those that it meets."""
        store = self.store
        tiling = store.layout.tiling
        slices = [part if isinstance(part, slice) else slice(part, part + 1 or None) for part in key]
        wanted = [range(length)[part] for length, part in zip(array.shape, slices, strict=True)]
        values = np.full([len(part) for part in wanted], array.fill, array.dtype)
        if values.size:
            store.check_unchanged()
            inner = slices[len(tiling.grid) :]
            for pieces in itertools.product(*map(_pieces, wanted, tiling.tile)):
                index, sources, targets = zip(*pieces, strict=True) if pieces else ((), (), ())
                if self.finished[tiling.number(index)]:
                    values[targets] = self.chunk(array, index)[(*sources, *inner)]
        return values[(*(slice(None) if isinstance(part, slice) else 0 for part in key), ...)]


def _pieces(wanted: range, side: int) -> list[tuple[int, slice, slice]]:
    """For each tile that a rising range meets: its place, the slice of the tile, and the slice of the range."""
    pieces, done = [], 0
    while done < len(wanted):
        place, offset = divmod(wanted[done], side)
        count = min(len(range(offset, side, wanted.step)), len(wanted) - done)
        pieces.append((place, slice(offset, offset + count * wanted.step, wanted.step), slice(done, done + count)))
        done += count
    return pieces
