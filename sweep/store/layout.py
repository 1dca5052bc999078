"""The shape of one job's store: its arrays, their chunks, and what identifies it."""

import hashlib
import json
import zlib
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

from sweep.job.joint import joint_columns
from sweep.store.schema import GRID, POINT, VARIABLES, stored_name
from sweep.store.tiling import Tiling
from sweep.store.zarr_arrays import STRING, Array

_NAMED_DIMENSIONS = ("species", "observable", "axis")
_NUMBERED_DIMENSIONS = {"time": "time", "risk_time": "time", "position": "position of the cell's centre"}


@dataclass(frozen=True, eq=False)
class Layout:
    """Kept in the store as JSON, so that workers and readers need nothing else."""

    axes: dict[str, str]  # each axis' scale, in the grid's order
    sizes: dict[str, int]  # the length of every dimension but `point`
    tile: list[int]
    variables: list[str]
    attributes: dict[str, Any]  # of the dataset; "job" is the job's table as JSON text

    @property
    def format_version(self) -> int:
        return int(self.attributes["format_version"])

    def manifest(self) -> dict[str, Any]:
        layout = asdict(self)
        checksum = checksum_of(layout)  # the identity leaves out the names and meanings that figures show
        return {
            "format_version": self.format_version,
            "identity": self.identity,
            "checksum": checksum,
            "layout": layout,
        }

    @cached_property
    def tiling(self) -> Tiling:
        return Tiling(tuple(self.sizes[axis] for axis in self.axes), tuple(self.tile))

    @cached_property
    def question(self) -> dict[str, Any]:
        """The job's table without the parts that cannot change a result."""
        table = json.loads(self.attributes["job"])
        table["model"] = _without(table["model"], "name", "description", "reference", "meanings", "starter")
        return _without(table, "name", "cluster")

    @cached_property
    def orders(self) -> dict[str, list[str]]:
        """The tables of the question whose order matters: it is that of a dimension, or of events at one time."""
        model = self.question["model"]
        tables = {"axes": self.axes, "species": model["equations"]}
        tables |= {what: model.get(what, ()) for what in ("observables", "events")}
        return {what: list(table) for what, table in tables.items()}

    @cached_property
    def identity(self) -> str:
        """Equal for two stores when a tile of one would do for the other. The format leaves out the events' order."""
        orders = _without(self.orders, "events")
        text = json.dumps([self.question, orders, self.sizes, self.tile, self.variables], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    @cached_property
    def tiled(self) -> list[Array]:
        """The arrays to which each tile gives one chunk."""
        return [self.array(name) for name in self.variables if GRID in VARIABLES[name].dimensions]

    @property
    def has_bifurcations(self) -> bool:
        return bool(self.bifurcations(0))

    def bifurcations(self, points: int) -> list[Array]:
        return [self.array(name, points) for name in self.variables if POINT in VARIABLES[name].dimensions]

    @cached_property
    def joint(self) -> dict[str, list[str]]:
        """The joint axes, each with the parameters and starts that are coordinates along it."""
        return joint_columns(self.question["grid"])

    @cached_property
    def coordinates(self) -> list[Array]:
        def whole(name: str, dtype: str, fill: float | str, **attributes: str) -> Array:
            return Array(name, (name,), (self.sizes[name],), (self.sizes[name],), dtype, fill, attributes)

        nan = float("nan")
        return [
            *(
                whole(name, "int32", -1) if name in self.joint else whole(name, "float64", nan, scale=scale)
                for name, scale in self.axes.items()
            ),
            *(replace(whole(axis, "float64", nan), name=name) for axis, names in self.joint.items() for name in names),
            *(whole(name, STRING, "") for name in _NAMED_DIMENSIONS if self._has(name)),
            *(
                whole(name, "float64", nan, long_name=text)
                for name, text in _NUMBERED_DIMENSIONS.items()
                if self._has(name)
            ),
        ]

    def arrays(self, points: int) -> list[Array]:
        return [*self.coordinates, *(self.array(name, points) for name in self.variables)]

    def array(self, name: str, points: int = 0) -> Array:
        variable = VARIABLES[name]
        lengths = {**self.sizes, POINT: points}
        # Only spatial jobs have the dimension `position`.
        inner = tuple(d for d in variable.dimensions if d != GRID and (d != "position" or self._has(d)))
        outer, tile = (tuple(self.axes), self.tile) if GRID in variable.dimensions else ((), [])
        return Array(
            stored_name(name, self.axes),
            dimensions=outer + inner,
            shape=tuple(lengths[dimension] for dimension in outer + inner),
            chunk=(*tile, *(max(lengths[dimension], 1) for dimension in inner)),
            dtype=variable.dtype,
            fill=variable.fill,
            attributes=variable.attributes,
        )

    @property
    def tile_bytes(self) -> int:
        """A tile's results before compression."""
        return sum(array.chunk_bytes for array in self.tiled)

    @property
    def cell_bytes(self) -> int:
        return self.tile_bytes // prod(self.tile)

    def _has(self, dimension: str) -> bool:
        return self.sizes.get(dimension, 0) > 0 and dimension not in self.axes


def checksum_of(content: object) -> int:
    return zlib.crc32(json.dumps(content).encode())


def _without(table: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}
