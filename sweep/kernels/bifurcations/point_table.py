"""The bifurcations found so far, as the store's variables."""

import numpy as np

from sweep.kernels.bifurcations.parameter_plane import Array


class Table:
    """`corner` has each axis's first value, and `swept` lists the axes that have more."""

    def __init__(self, species: int, corner: Array, swept: list[int]) -> None:
        self.corner, self.swept, self.curves, self.incomplete = corner, swept, 0, False
        self._ends: list[Array] = []
        self.columns: dict[str, list[Array]] = {
            "kind": [np.zeros(0, np.int8)],
            "at": [np.zeros((0, len(corner)))],
            "state": [np.zeros((0, species))],
            "l1": [np.zeros(0)],
            "frequency": [np.zeros(0)],
            "period": [np.zeros(0)],
            "curve": [np.zeros(0, np.int32)],
            "of_attractor": [np.zeros(0, np.int8)],
        }

    def add(
        self,
        kind: int,
        values: Array,
        states: Array,
        l1: Array | float,
        omega: Array | float,
        period: Array | float = np.nan,
        *,
        of_attractor: Array | bool,
    ) -> None:
        """A curve or one point, at these values of the swept axes. `of_attractor` says where one takes part."""
        at = np.tile(self.corner, (len(values), 1))
        at[:, self.swept] = values
        curve = self.curves if len(at) > 1 else -1
        self.curves += len(at) > 1
        columns = kind, at, states, l1, omega, period, curve, of_attractor
        for parts, column in zip(self.columns.values(), columns, strict=True):
            parts.append(np.broadcast_to(column, (len(at), *parts[0].shape[1:])).astype(parts[0].dtype))

    def cut_short(self, values: Array) -> None:
        """Where a curve of two swept axes ended for no known reason."""
        self.incomplete = True
        self._ends.append(values)

    def column(self, name: str) -> Array:
        self.columns[name][:] = [np.concatenate(self.columns[name])]
        return self.columns[name][0]

    def variables(self) -> dict[str, Array]:
        found = {f"bifurcation_{name}": self.column(name) for name in self.columns}
        found |= {"bifurcation_cut_short": np.array(self._ends)} if self._ends else {}
        return found | {"bifurcation_incomplete": np.array(self.incomplete)}
