"""Where branches of cycles set out: from Hopf points, and from the cycles that members reach on a lattice of cells.

On two axes a branch only has to meet a curve once, so few are needed: some across each Hopf curve, more beside the
points where curves of cycles end on it, and along the edges of the lattice at which a cycle is lost.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sweep.flags import AttractorKind, Evidence, Outcome
from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.curves import NEAR
from sweep.kernels.bifurcations.parameter_plane import Array, Axis
from sweep.kernels.bifurcations.point_table import Table

LATTICE = 129, 17, 33  # cells along one axis; along each of two; and the same for a model that can have no chaos
SAME_PERIOD = 1.3  # the most by which a cycle's is taken to change between neighbours
SLOW = 10  # times the shortest period at any Hopf point
SPREAD = np.array([0.17, 0.5, 0.83])  # shares of a Hopf curve's length
BESIDE = np.array([-0.05, -0.01, 0.01, 0.05])  # along it, from a special point


class Sighting(NamedTuple):
    """A cycle at a node of the lattice."""

    period: float
    state: Array
    high: Array
    position: Array
    axis: int = 0
    towards: Array | None = None  # the neighbour that lacks it
    chaos: bool = False  # at that neighbour


class HopfRow(NamedTuple):
    row: int  # This is in the table.
    axis: int  # This runs across its curve.
    special: int | None = None  # It is needed only if the curve that is born at the point in this row is still missing.


def hopf_rows(table: Table, at: Array) -> list[HopfRow]:
    """Some along each Hopf curve, and more beside its special points. `at` has the positions of the table's rows."""
    kind, curves = table.column("kind"), _hopf_curves(table)
    if len(table.swept) == 1:
        return [HopfRow(row, 0) for rows in curves for row in rows.tolist()]
    chosen = []
    for rows in curves:
        chosen += _rows_at(rows, at, _lengths(at[rows])[-1] * SPREAD)
        for special in np.flatnonzero(np.isin(kind, (Kind.BAUTIN, Kind.BOGDANOV_TAKENS))).tolist():
            if (gaps := np.hypot(*(at[rows] - at[special]).T)).min() < NEAR:
                beside = _rows_at(rows, at, _lengths(at[rows])[gaps.argmin()] + BESIDE)
                chosen += [one._replace(special=special) for one in beside]
    return chosen


def beside_neutral_saddles(positions: Array, attracts: Array, folds: Array) -> list[int]:
    """Points of a curve of loops, from which a branch may lead to a fold of cycles that is not among the `folds`.

    Such a fold begins where the loop changes its stability, and at first keeps very close to it.
    """
    along, chosen = _lengths(positions), []
    for change in np.flatnonzero(attracts[1:] != attracts[:-1]):
        if np.hypot(*(folds - positions[change]).T).min(initial=np.inf) > BESIDE.max():
            chosen += np.searchsorted(along, along[change] + 3 * BESIDE).clip(1, len(along) - 2).tolist()
    return list(dict.fromkeys(chosen))


def _hopf_curves(table: Table) -> list[Array]:
    """The rows of each, without those at which cycles are neutral."""
    curve, hopf = table.column("curve"), (table.column("kind") == Kind.HOPF) & (table.column("l1") != 0)
    return [np.flatnonzero(hopf & (curve == number)) for number in np.unique(curve[hopf])]


def _lengths(positions: Array) -> Array:
    return np.append(0, np.cumsum(np.hypot(*np.diff(positions, axis=0).T)))


def _rows_at(rows: Array, at: Array, marks: Array) -> list[HopfRow]:
    """Those of a curve at these lengths along it."""
    along = _lengths(at[rows])
    places = np.unique(np.searchsorted(along, marks[(marks > 0) & (marks < along[-1])]))
    return [HopfRow(int(rows[k]), int(abs(at[rows[k]] - at[rows[k - 1]]).argmin())) for k in places]


def sightings(axes: Sequence[Axis], planar: bool, search: Callable[[Array], dict[str, Array]]) -> list[Sighting]:
    """Shortest first. `search` gives the attractors at positions, with periods in those of any forcing as `turns`.

    A cycle with nothing but chaos round it is left out: its window is too narrow to draw.
    """
    most = LATTICE[0 if len(axes) == 1 else 1 + planar]
    lines = [np.linspace(0, 1, most)] * len(axes)
    nodes: Array = np.stack(np.meshgrid(*[*lines, [0.5]][:2], indexing="ij"), axis=-1)
    index, nodes = np.arange(nodes.size // 2).reshape(nodes.shape[:2]), nodes.reshape(-1, 2)
    found = search(nodes)
    kinds, faces = found["attractor_kind"], found["attractor_persists"]
    turns = np.where(
        (found["attractor_evidence"] == Evidence.VERIFIED) & (found["turns"] < np.inf), found["turns"], np.nan
    )
    # The lattice's members are given too few steps to be sure of chaos, and are then unresolved.
    aperiodic = np.isin(kinds, (AttractorKind.QUASIPERIODIC, AttractorKind.CHAOTIC))
    chaos = np.asarray(aperiodic.any(1) | (found["outcome"] == Outcome.UNRESOLVED).any(1))

    steps = [
        (a.ravel(), b.ravel(), np.full(a.size, k)) for k, i in enumerate((index, index.T)) for a, b in [(i[:-1], i[1:])]
    ]
    first, second, axis = map(np.concatenate, zip(*steps, strict=True))
    own, other, axis = np.append(first, second), np.append(second, first), np.tile(axis, 2)

    def likes(there: Array) -> Array:
        """How many cycles at these nodes could be each of those at `own`."""
        alike = abs(np.log(turns[own, :, None] / turns[there, None])) < np.log(SAME_PERIOD)
        if planar:  # no period can double, so it may change as fast as it likes
            alike |= ((turns[own] > 0).sum(1) <= (turns[there] > 0).sum(1))[:, None, None] & (turns[there, None] > 0)
        return np.asarray((alike & (faces[own, :, None] == faces[there, None]).all(3)).sum(2))

    # They are counted, since one of two yearly cycles may be lost and leave the other to pass for it.
    beside = likes(other)
    kept = beside >= likes(own)
    wide, hemmed = np.zeros(turns.shape, bool), np.zeros(len(nodes), bool)
    np.logical_or.at(wide, own, beside > 0)
    np.logical_or.at(hemmed, own, chaos[other])
    wanted = (turns > 0) & (wide | ~hemmed[:, None])

    def sighting(node: int, slot: int) -> Sighting:
        return Sighting(
            turns[node, slot], found["attractor_state"][node, slot], found["attractor_max"][node, slot], nodes[node]
        )

    if len(axes) == 1:
        seen = [sighting(node, slot) for node, slot in np.argwhere(wanted)]
    else:
        seen = [
            sighting(own[k], slot)._replace(axis=axis[k], towards=nodes[other[k]], chaos=chaos[other[k]])
            for k, slot in np.argwhere(wanted[own] & ~kept)
        ]
    return sorted(seen, key=lambda one: one.period)


def is_crossed(table: Table, at: Array, edge: Array, axis: int, slow: bool) -> bool:
    """Whether a curve at which cycles begin or end crosses an edge of the lattice.

    A `slow` cycle may also end where equilibria appear on it.
    """
    kind, curve, along = table.column("kind"), table.column("curve"), at[:, axis]
    height = at[:, 1 - axis] - edge[0, 1 - axis]
    ours = (kind == Kind.HOPF) | ((kind >= Kind.CYCLE_FOLD) & (kind <= Kind.HETEROCLINIC))
    ours |= kind == Kind.SNIC
    ours |= slow & np.isin(kind, (Kind.FOLD, Kind.TRANSCRITICAL))
    (rows,) = np.nonzero(ours[1:] & (curve[1:] == curve[:-1]) & (curve[1:] >= 0) & (height[1:] * height[:-1] <= 0))
    share = np.nan_to_num(height[rows] / (height[rows] - height[rows + 1]))
    where = along[rows] + share * (along[rows + 1] - along[rows])
    return bool(((edge[0, axis] <= where) & (where <= edge[1, axis])).any())
