"""Find a point on every bifurcation curve, with no guess from the user.

Equilibria are listed on a lattice over the window. Along each edge whose two ends differ in their equilibria, or in
the stability of one, the change is narrowed by bisection and then explained by solving for each possible cause.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.flags import EquilibriumKind
from sweep.kernels.bifurcations.border_collisions import Borders
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.parameter_plane import Array, Condition, Window
from sweep.kernels.bifurcations.pitchforks import Crossings
from sweep.kernels.bifurcations.sliding import rests_on_threshold
from sweep.kernels.equilibria.listing import CONTINUUM

MOST_EDGES = 5000
MERGED = 1e-5  # on the axes: this near to where equilibria meet, the finder may list them as one
# Steps off a surface, so askew that it runs along neither; and how far an equilibrium may move with one.
ASIDE, SAME = 1e-7 * np.array([[0.618, 0.786], [-0.786, 0.618]]), 0.1


@dataclass
class Seeds:
    conditions: Array
    points: Array
    tangents: Array
    normals: Array  # the direction in which each was held fixed
    urgency: Array  # unstable directions of the equilibrium: with too many curves, those of attractors come first

    def __getitem__(self, rows: Array | slice) -> "Seeds":
        return Seeds(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Seeds") -> "Seeds":
        return Seeds(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


# From changed equilibria's numbers, conditions and starts, to the numbers and seeds found.
Solve = Callable[[Array, Array, Array], tuple[Array, Seeds]]


class Census(NamedTuple):
    """The equilibria at some positions."""

    found: dict[str, Array]
    unstable: Array  # how many of each one's eigenvalues have a positive real part
    labels: Array  # a hash of each one's face and stability; 0 for an empty slot

    @property
    def signature(self) -> Array:
        return self.labels.sum(1)


class Survey:
    def __init__(self, window: Window, derivatives: Derivatives) -> None:
        self.window, self.derivatives = window, derivatives
        self.bits = 1 << np.arange(window.system.size)
        self.incomplete = self.only_stable = window.only_stable
        self.crossings, self.borders = Crossings(window, derivatives), Borders(window, derivatives)

    def seeds(self) -> Seeds:
        edges, signatures = self._changing_edges()
        # A curve crosses many edges, so on two axes a rough bracket will mostly do. On one, every change counts.
        stages = (2, 7, 10) if len(self.window.axes) == 2 else (8, 10) if self.only_stable else (18,)
        found = []
        for rounds in stages:
            for _ in range(rounds):
                edges, signatures = self._bisect(edges, signatures)
            seeds, explained, critical = self._explain(edges)
            found.append(seeds)
            edges, signatures = edges[~explained], signatures[~explained]
        # The other changes are not bifurcations: an equilibrium met a pole, or left the orthant.
        seeds = sum(found[1:], found[0])
        for position in edges[critical[~explained], 0]:
            self.incomplete |= not (abs(seeds.points[:, -2:] - position).sum(1) < 1e-5).any()
        return seeds[np.argsort(seeds.urgency, kind="stable")]

    def _census(self, positions: Array) -> Census:
        found = self.window.equilibria(positions, scouted=True)
        self.incomplete |= bool(found["equilibrium_overflow"].any())
        kind, real, imag = found["equilibrium_kind"], found["eigenvalue_real"], found["eigenvalue_imag"]
        neutral = kind == EquilibriumKind.NONHYPERBOLIC
        rounding = np.zeros(kind.shape)
        rounding[neutral] = 1e-7 * np.fmax.reduce(np.hypot(real[neutral], imag[neutral]), axis=1)
        unstable = (real > rounding[..., None]).sum(2)
        patterned = (unstable == 0) & (found.get("turing_growth", 0) > 0)
        face = (abs(found["equilibria"]) > 1e-9 * self.window.widths) @ self.bits
        labels = (face * 257 + 2 * unstable + patterned + 1).astype(np.uint64)
        for _ in range(2):  # mixed, so that sums of different labels differ
            labels *= np.uint64(0x9E3779B97F4A7C15)
            labels ^= labels >> np.uint64(29)
        arbitrary = neutral & (found["equilibrium_search"] == CONTINUUM)[:, None]
        labels[(kind == EquilibriumKind.NONE) | arbitrary | (self.only_stable & (unstable > 0))] = 0
        return Census(found, unstable, labels)

    def _lattice_lines(self, positions: Array) -> Array:
        """Spaced as the grid is, but slightly off it: round values are where models degenerate."""
        finder, flat = self.window.finder, len(self.window.axes) == 2
        quick = finder.method == "polynomial" and not finder.system.lags and not finder.length
        count = max(self.window.lines, min(len(positions), 129 if flat else 16385) if quick else 0)
        nodes = (np.arange(count) + 0.0137) / (count - 1)
        margin = 1e-4 if flat else 1e-9
        nodes[[0, -1]] = margin, 1 - margin
        return np.interp(nodes, np.linspace(0, 1, len(positions)), positions)

    def _changing_edges(self) -> tuple[Array, Array]:
        """Their two ends, as (edge, end, axis), and the signatures there."""
        lines = [*(self._lattice_lines(axis.positions) for axis in self.window.axes), np.array([0.5])][:2]
        nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        census = self._census(nodes.reshape(-1, 2))
        for i in np.flatnonzero(self.window.signed):
            sizes = abs(census.found["equilibria"][..., i])
            if (sizes > 0).any():
                self.window.widths[i] = 0.3 * np.median(sizes[sizes > 0])
        index = np.arange(len(census.labels)).reshape(nodes.shape[:2])
        pairs = np.concatenate([np.stack([i[:-1].ravel(), i[1:].ravel()], axis=1) for i in (index, index.T)])
        return self._changing(nodes.reshape(-1, 2)[pairs], census.signature[pairs])

    def _changing(self, edges: Array, signatures: Array) -> tuple[Array, Array]:
        (rows,) = np.nonzero(signatures[:, 0] != signatures[:, 1])
        if len(rows) > MOST_EDGES:
            self.incomplete, rows = True, rows[np.linspace(0, len(rows) - 1, MOST_EDGES).astype(int)]
        return edges[rows], signatures[rows]

    def _bisect(self, edges: Array, signatures: Array) -> tuple[Array, Array]:
        if not len(edges):
            return edges, signatures
        middle = edges.mean(1)
        halves = [
            np.concatenate([np.stack([ends[:, 0], between], axis=1), np.stack([between, ends[:, 1]], axis=1)])
            for ends, between in ((edges, middle), (signatures, self._census(middle).signature))
        ]
        return self._changing(*halves)

    def _explain(self, edges: Array) -> tuple[Seeds, Array, Array]:
        """The bifurcations on these edges, which edges have one, and which have an eigenvalue near the axis."""
        ends = edges.reshape(-1, 2)
        census = self._census(ends)
        labels, opposite = census.labels, census.labels[np.arange(len(ends)) ^ 1]
        copies = [(labels[:, :, None] == other[:, None, :]).sum(2) for other in (labels, opposite)]
        end, slot = np.nonzero((labels != 0) & (copies[0] != copies[1]))
        changed = {name: values[end, slot] for name, values in census.found.items() if values.ndim > 1}
        edge = end // 2
        origins = np.column_stack([self.window.coordinates(changed["equilibria"]), np.zeros(len(end)), ends[end]])
        real, sizes = abs(changed["eigenvalue_real"]), np.hypot(changed["eigenvalue_real"], changed["eigenvalue_imag"])
        critical = np.fmin.reduce(real, axis=1) < 1e-6 * np.fmax.reduce(sizes, axis=1)

        def solve(owner: Array, conditions: Array, starts: Array) -> tuple[Array, Seeds]:
            brackets, normals = edges[edge[owner]], np.zeros_like(starts)
            normals[:, -2:] = brackets[:, 0] == brackets[:, 1]
            # A pitchfork's start is close if there is one at all, so the many in vain are given up early.
            brief = (conditions[:, 0] == Kind.PITCHFORK).any()
            path, found = self.window.correct(conditions, starts, normals, 6 if brief else 0)
            offset = abs(path.points[:, -2:] - brackets.mean(1)).sum(1)
            found &= offset <= 0.51 * np.ptp(brackets, axis=1).sum(1) + 1e-9 * self.window.zoom.max() + MERGED
            found &= (abs(path.points[:, -2:] - 0.5) < 0.5 - 1e-12).all(1)
            found &= abs(path.points[:, -3] - starts[:, -3]) < 3  # or omega fell to zero, at a mere real eigenvalue
            return owner[found], Seeds(conditions, *path, normals, census.unstable[end, slot][owner])[found]

        owner, conditions, omega = self._causes(changed, self.window.parameters(origins))
        starts = origins[owner]
        starts[:, -3] = np.log(omega)
        owner, seeds = solve(owner, conditions, starts)
        if self.borders.tests:
            colliding, collisions = self._collisions(changed["equilibria"], origins, solve)
            owner, seeds = np.concatenate([owner, colliding]), seeds + collisions
        unexplained = ~np.isin(np.arange(len(end)), owner) & (critical | ~np.isin(edge, edge[owner]))
        owner, seeds = self._with_pitchforks(owner, seeds, unexplained, changed, origins, solve)
        every = np.arange(len(edges))
        return seeds, np.isin(every, edge[owner]), np.isin(every, edge[critical])

    def _present(self, states: Array) -> Array:
        return ((states != 0) | self.window.signed) @ self.bits

    def _collisions(self, states: Array, origins: Array, solve: Solve) -> tuple[Array, Seeds]:
        modes = self.borders.modes(states, self.window.parameters(origins))
        columns = np.broadcast_arrays(Kind.BORDER_COLLISION, self._present(states)[:, None], 0, modes)
        conditions, count = np.stack(columns, axis=2), modes.shape[1]
        owner, seeds = solve(np.arange(len(states)).repeat(count), conditions.reshape(-1, 4), origins.repeat(count, 0))
        # A kink's two sides give one point, and so do two ways of writing a test. The lowest mode stands for all.
        for rivals in conditions[owner].swapaxes(0, 1)[::-1]:
            path, found = self.window.correct(rivals, seeds.points, seeds.normals)
            found &= abs(path.points - seeds.points).max(1) < 1e-7
            seeds.conditions[found] = rivals[found]
        matters = self.changes_at(Condition(*seeds.conditions.T[..., None]), seeds.points)
        return owner[matters], seeds[matters]

    def changes_at(self, condition: Condition, points: Array) -> Array:
        """Whether the equilibrium at each point vanishes there or changes its stability, by listing both sides."""
        if not len(points):
            return np.zeros(0, bool)
        census, near = self._beside(condition, points)
        # Where a density is nearly zero, an equilibrium may leave the neighbourhood with no change in the whole list.
        local, whole = ((census.labels * counted).sum(1).reshape(-1, 2, 2) for counted in (near, True))
        return ((local[..., 0] != local[..., 1]) & (whole[..., 0] != whole[..., 1])).any(1)

    def attractor_collides(self, condition: Condition, points: Array) -> Array:
        """Whether a stable state, on the surface or off it, vanishes or loses its stability at a border collision."""
        census, near = self._beside(condition, points)
        stable = (census.unstable == 0) & ~(np.asarray(census.found.get("turing_growth", 0)) > 0)
        counts = (near & stable).sum(1).reshape(-1, 2, 2)
        states, parameters = self.window.states(condition, points), self.window.parameters(points)
        sliding = rests_on_threshold(self.derivatives, self.borders.tests, condition.mode, states, parameters)
        return np.asarray((counts[..., 0] != counts[..., 1]).any(1) | sliding)

    def _beside(self, condition: Condition, points: Array) -> tuple[Census, Array]:
        """The equilibria to either side of each point in two directions, and which are near to the point's own."""
        sides = points[:, None, None, -2:] + (ASIDE * self.window.zoom)[:, None] * np.array([[-1], [1]])
        census, own = self._census(sides.reshape(-1, 2)), self.window.states(condition, points).repeat(4, 0)[:, None]
        return census, (abs(census.found["equilibria"] - own) <= SAME * (abs(own) + self.window.widths)).all(2)

    def _with_pitchforks(
        self, owner: Array, seeds: Seeds, unexplained: Array, changed: dict[str, Array], origins: Array, solve: Solve
    ) -> tuple[Array, Seeds]:
        """A crossing of branches also solves a fold's equations, so each fold is tried as one, and yields to it."""
        present, folds = self._present(changed["equilibria"]), np.flatnonzero(seeds.conditions[:, 0] == Kind.FOLD)
        starts, tried = origins.copy(), unexplained & (present != 0)
        starts[owner[folds]], tried[owner[folds]] = seeds.points[folds], True
        # Among three or more species that are alike, several eigenvalues vanish together.
        roots = np.nan_to_num(changed["eigenvalue_real"] + 1j * changed["eigenvalue_imag"], nan=np.inf)
        least = np.take_along_axis(roots, abs(roots).argmin(1)[:, None], 1)
        largest = np.where(np.isfinite(roots), abs(roots), 0).max(1, keepdims=True)
        alike = (abs(roots - least) <= 1e-3 * abs(least) + 1e-7 * largest).sum(1)
        several = tried & (alike > 1) & (alike <= (present[:, None] & self.bits != 0).sum(1))
        rows = np.concatenate([np.flatnonzero(tried), np.flatnonzero(several)])
        counts = np.concatenate([np.ones(tried.sum(), np.int64), alike[several]])
        conditions = np.stack(np.broadcast_arrays(Kind.PITCHFORK, present[rows], 0, counts), axis=1)
        rows, found = solve(rows, conditions, starts[rows])
        if not len(rows):
            return owner, seeds
        crossing = self.crossings.at_rest(Condition(*found.conditions.T[..., None]), found.points)
        rows, found = rows[crossing], found[crossing]
        moved = abs(found.points - starts[rows])
        in_place = (moved[:, -2:] < 1e-7 * self.window.zoom).all(1) & (moved.max(1) < 0.1)
        kept = (seeds.conditions[:, 0] != Kind.FOLD) | ~np.isin(owner, rows[in_place])
        pairs = zip(found.conditions.tolist(), found.points, strict=True)
        forks = np.array([self.crossings.is_pitchfork(Condition(*row), point) for row, point in pairs], bool)
        return np.concatenate([owner[kept], rows[forks]]), seeds[kept] + found[forks]

    def _causes(self, changed: dict[str, Array], parameters: Array) -> tuple[Array, Array, Array]:
        """What each equilibrium may be about to undergo: its row, the `Condition`, and omega (1 if there is none)."""
        states, real, imag = changed["equilibria"], changed["eigenvalue_real"], changed["eigenvalue_imag"]
        nonzero = (states != 0) @ self.bits
        present, everyone = self._present(states), self.bits.sum()
        causes = []

        def propose(where: Array, *columns: Array | float) -> None:
            rows, *condition, omega = (c[where] for c in np.broadcast_arrays(np.arange(len(where)), *columns))
            causes.append((rows, np.stack(condition, axis=1).astype(np.int64), omega))

        propose(present != 0, Kind.FOLD, present, present, 0, 1.0)
        nearest = np.where(imag > 0, abs(real), np.inf).argmin(1)
        omega = imag[np.arange(len(imag)), nearest]
        propose(omega > 0, Kind.HOPF, present, everyone, 0, omega)
        # Absent species invade in groups that feed one another, such as the stages of one population.
        linked = (self.derivatives.jacobian(states, parameters) != 0) | np.eye(len(self.bits), dtype=bool)
        for _ in range(len(self.bits).bit_length()):
            linked = linked @ linked
        for bit, group in zip(self.bits, ((linked & linked.swapaxes(1, 2)) @ self.bits).T, strict=True):
            propose((group & nonzero == 0) & (group & -group == bit), Kind.TRANSCRITICAL, nonzero, group, 0, 1.0)
        if "turing_mode" in changed:
            mode = np.nan_to_num(changed["turing_mode"])
            propose((real[:, 0] < 0) & (changed["turing_growth"] > 0), Kind.TURING, present, everyone, mode, 1.0)
        rows, conditions, frequencies = map(np.concatenate, zip(*causes, strict=True))
        return rows, conditions, frequencies
