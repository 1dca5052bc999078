"""All the bifurcations of cycles over a grid: branches are followed, and on two axes the curves that they meet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.flags import AttractorKind
from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations import cycle_starts, first_cycles
from sweep.kernels.bifurcations.connections import SaddleSolver, connections_near
from sweep.kernels.bifurcations.curves import NEAR, Curve
from sweep.kernels.bifurcations.cycle_branches import Special, Surroundings, Traced, follow_branch
from sweep.kernels.bifurcations.cycle_curves import SMALL_ORBIT, LooseEnd, follow_curve, summary_of
from sweep.kernels.bifurcations.cycle_equations import BRANCH, Cycle, CycleEquations, measured
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.orbit_continuation import Stencil, grid_lines
from sweep.kernels.bifurcations.parameter_plane import TYPICAL, WHOLE, Array, Axis, Ensemble, Window, parameters_at
from sweep.kernels.bifurcations.point_table import Table
from sweep.kernels.cycles.invaders import Invaders
from sweep.kernels.cycles.multiple_shooting import Solution, along_axis, correct
from sweep.kernels.cycles.segments import Face, SegmentedOrbit
from sweep.kernels.flow.flow_map import FlowMap, steady_forcing
from sweep.structure.forcing import find_forcing

# So many doublings of a cascade are followed.
DOUBLINGS = 3
# On two axes, the cascade of a cycle from the lattice ends with a doubling that is less than this from the last.
_NARROWEST_DOUBLING = 4e-3
# A cycle on the lattice is followed if it has at most this many turns.
MOST_TURNS = 8
# No further branch is begun once the flow map has taken this many vector steps.
BUDGET = 200_000_000
# A forcing is looked at in these positions.
_PROBED = np.array([TYPICAL, [0.1372, 0.8413], [0.9119, 0.2083]])
# Theory has a curve of this kind begin at each point of that kind.
_BORN_AT = {Kind.BOGDANOV_TAKENS: Kind.HOMOCLINIC, Kind.BAUTIN: Kind.CYCLE_FOLD}
# A branch whose period grows without a connection of its own, or which stalls, may end on a curve of these kinds.
_BRANCH_ENDS_ON = (
    Kind.FOLD,
    Kind.TRANSCRITICAL,
    Kind.PITCHFORK,
    Kind.BORDER_COLLISION,
    Kind.HOMOCLINIC,
    Kind.HETEROCLINIC,
)


@dataclass(frozen=True)
class Branch:
    """Arrays along it. The last three are by species too."""

    values: Array  # These are the axis' values.
    period: Array
    multiplier: Array  # This is the largest in size, apart from that along the orbit.
    state: Array  # This is on the orbit, at the start of a period of any forcing.
    low: Array
    high: Array


class CycleDiagram:
    """Nothing is compiled until there is a cycle to follow."""

    def __init__(
        self, base: Array, axes: Sequence[Axis], stop: Array, ensemble: Ensemble, window: Window | None, table: Table
    ) -> None:
        assert ensemble.method
        self.base, self.axes, self.stop, self.window, self.table = base, axes, stop, window, table
        self.ensemble, self.method, self.problem = ensemble, ensemble.method, ensemble.method.problem
        self.forcing = steady_forcing(self.problem, parameters_at(base, axes, _PROBED))
        self.traced: list[list[Traced]] = []  # Each branch has one half, or two.
        self.found: list[Curve] = []  # These are summaries, whose condition is their kind and their face.
        self.ends: list[tuple[int, LooseEnd]] = []  # Each has the number of its own curve, or -1.
        self._loops: list[tuple[list[Solution], Array]] = []  # Each curve has its points, and which of them attract.
        self._faces: dict[bytes, Face] = {}
        self._invaders: dict[Face, Invaders] = {}
        self._saddles: dict[Face, SaddleSolver] = {}

    @cached_property
    def flow(self) -> FlowMap:
        assert self.forcing
        (typical,) = parameters_at(self.base, self.axes, _PROBED[:1])
        return FlowMap(self.method, self.ensemble.planes(typical), typical, self.forcing, self.stop)

    def draw(self) -> None:
        if not self.forcing:
            self.table.incomplete = True
            return
        for starts in self._hopf_starts, self._lattice_starts, self._loop_starts:
            for first, box, both_ways in starts():
                self._explore(first, box, both_ways, DOUBLINGS, True)
                if self.flow.rounds > BUDGET:
                    self.table.incomplete = True
                    return
        self._report_loose_ends()

    def branches(self) -> list[Branch]:
        """On one axis, within it, with a point wherever they cross a grid line."""
        found = []
        for halves in self.traced:
            parts = [self._on_the_grid(half) for half in halves]
            cycles = [*(cycle for part in parts[1:] for cycle in part[:0:-1]), *parts[0]]
            cycles = [cycle for cycle in cycles if abs(cycle.orbit.position[0] - 0.5) <= 0.5]
            # A forced model's states of rest are followed too, but are no cycles.
            if any((cycle.high - cycle.low > 1e-6).any() for cycle in cycles):
                face, solutions = cycles[0].solution.equations.face, [cycle.solution for cycle in cycles]
                low, high = (
                    np.array([face.state(face.values(getattr(x, end))) for x in cycles]) for end in ("low", "high")
                )
                values, states, periods = self._described(solutions)
                multipliers = np.exp([min(cycle.exponents[0], 700) for cycle in cycles])
                found.append(Branch(values[:, 0], periods, multipliers, states, low, high))
        return found

    def _on_the_grid(self, half: Traced) -> list[Cycle]:
        cycles, lines = half.cycles[:1], grid_lines(self.axes[0])
        invaders = self._invaders[half.cycles[0].solution.equations.face]
        for step, last in zip(half.steps, half.cycles[1:], strict=True):
            crossed = sorted(step.crossings(0, lines), key=lambda one: one[0])
            cycles += [*(measured(solution.polished(0), invaders) for _, solution in crossed), last]
        # A branch only approaches its connection. Its last cycle, which has all but that shape, stands in for it.
        for link in [one.solution for one in half.specials if not one.solution.equations.closed][:1]:
            orbit = replace(cycles[-1].orbit, position=link.orbit.position)
            cycles.append(replace(cycles[-1], solution=replace(cycles[-1].solution, orbit=orbit)))
        return cycles

    def _face(self, present: Array) -> Face:
        key = present.tobytes()
        if key not in self._faces:
            self._faces[key] = Face(self.flow, Stencil(self.base, self.axes), len(self.axes), present)
        return self._faces[key]

    def _face_of(self, state: Array) -> Face:
        counters = np.isin(np.arange(len(state)), self.problem.system.counters)
        return self._face(((state > 0) | np.array(self.problem.system.signed)) & ~counters)

    def _branch_equations(self, face: Face, orbit: SegmentedOrbit, axis: int) -> CycleEquations:
        if face not in self._invaders:
            self._invaders[face] = Invaders(face, orbit)
        return CycleEquations(face, self._invaders[face], BRANCH, 1 - axis)

    def _connections(self, cycle: Cycle) -> list[Solution]:
        equations = cycle.solution.equations
        assert isinstance(equations, CycleEquations)
        if not self.window or (cycle.invasion > 0).any():  # A loop that can be invaded bounds no attractor's basin.
            return []
        if equations.face not in self._saddles:
            self._saddles[equations.face] = SaddleSolver(self.window, equations.face)
        return connections_near(self.window, self._saddles[equations.face], cycle.orbit, equations.which)

    def _without(self, cycle: Cycle, species: int) -> Solution | None:
        """Any species that are as rare as this one leave with it."""
        equations = cycle.solution.equations
        assert isinstance(equations, CycleEquations)
        face = equations.face
        kept = face.signed[face.present] | (
            cycle.high > cycle.high[face.present == species] / 2 + 0.5 * cycle.high.max()
        )
        kept &= face.present != species
        orbit = replace(cycle.orbit, nodes=cycle.orbit.nodes[:, np.append(kept, True)])
        smaller = self._face(np.isin(np.arange(len(face.mask)), face.present[kept]))
        branch = self._branch_equations(smaller, orbit, 1 - equations.which)
        if (number := branch.invaders.number_of(species)) >= branch.invaders.count:
            return None
        critical = replace(branch, kind=Kind.CYCLE_TRANSCRITICAL, which=number)
        return correct(critical, orbit, along_axis(orbit, equations.which))

    def _values(self, positions: Array) -> Array:
        return parameters_at(self.base, self.axes, positions)[:, [axis.parameter for axis in self.axes]]

    def _positions(self) -> Array:
        """Of the table's points."""
        at = self.table.column("at")
        columns = [axis.position(at[:, k]) for axis, k in zip(self.axes, self.table.swept, strict=True)]
        return np.column_stack([*columns, np.full(len(at), 0.5)][:2])

    def _seasons(self, positions: Array) -> Array:
        """The forcing's period, or 1."""
        parameters = parameters_at(self.base, self.axes, positions)
        period = find_forcing(self.problem.system, parameters, self.problem.scale).period
        return np.where(period > 0, period, 1.0)

    def _hopf_starts(self) -> Iterator[tuple[Solution, Array, bool]]:
        at, omega, kinds = self._positions(), self.table.column("frequency"), self.table.column("kind")
        if not (chosen := cycle_starts.hopf_rows(self.table, at)):
            return
        rows = [row for row, *_ in chosen]
        states = np.nan_to_num(self.table.column("state")[rows], posinf=0, neginf=0)
        jacobians = Derivatives(self.problem.system).jacobian(states, parameters_at(self.base, self.axes, at[rows]))
        for (row, axis, special), state, jacobian in zip(chosen, states, np.nan_to_num(jacobians), strict=True):
            if special is not None and self._is_explained(LooseEnd(at[special], (_BORN_AT[kinds[special]],))):
                continue
            if any(half.ends_at(at[row], 2 * np.pi / omega[row]) for halves in self.traced for half in halves):
                continue
            face = self._face_of(state)
            if circle := first_cycles.circle_at_hopf(face, jacobian, state, omega[row], at[row]):
                first = first_cycles.first_solution(self._branch_equations(face, circle[0], axis), *circle)
                if first:
                    yield first, WHOLE, False
                elif len(self.axes) == 1:
                    self.ends.append((-1, LooseEnd(at[row], ())))

    def _lattice_starts(self) -> Iterator[tuple[Solution, Array, bool]]:
        system, attractors = self.problem.system, self.ensemble.attractors
        if attractors is None:
            return

        def search(nodes: Array) -> dict[str, Array]:
            leads = self.window.scouted_states(nodes) if self.window else None
            found = attractors(parameters_at(self.base, self.axes, nodes), leads)
            turns = found["period"] / self._seasons(nodes)[:, None]
            if system.forced:  # A state at rest, as without a seasonal disease, has no equilibria's curves to end it.
                turns[found["attractor_kind"] == AttractorKind.EQUILIBRIUM] = 1
            return found | {"turns": turns.round() if system.forced else turns}

        for seen in cycle_starts.sightings(self.axes, system.size == 2 and not system.forced, search):
            box, way = WHOLE, 1.0
            if seen.towards is not None:
                box, way = np.sort([seen.position, seen.towards], axis=0), (seen.towards - seen.position)[seen.axis]
                slow = bool((seen.period * self.table.column("frequency") > 2 * np.pi * cycle_starts.SLOW).any())
                known = not seen.chaos and cycle_starts.is_crossed(self.table, self._positions(), box, seen.axis, slow)
            else:
                known = any(half.holds(seen.position[0], seen.period, seen.high) for x in self.traced for half in x)
            if known or (system.forced and seen.period > MOST_TURNS):
                continue
            state = np.nan_to_num(seen.state)
            face = self._face_of(state)
            orbit = first_cycles.orbit_through(face, state, seen.period, seen.position)
            if orbit and (system.forced or first_cycles.count_turns(orbit) <= MOST_TURNS):
                normal = np.sign(way) * along_axis(orbit, seen.axis)
                if first := first_cycles.first_solution(self._branch_equations(face, orbit, seen.axis), orbit, normal):
                    yield first, box, seen.towards is None

    def _loop_starts(self) -> Iterator[tuple[Solution, Array, bool]]:
        for points, of_attractor in list(self._loops):
            positions = np.array([point.orbit.position for point in points])
            folds = self._positions()[self.table.column("kind") == Kind.CYCLE_FOLD]
            for k in cycle_starts.beside_neutral_saddles(positions, of_attractor, folds):
                orbit, normal = first_cycles.cycle_beside_loop(points[k])
                across = int(abs(positions[k + 1] - positions[k - 1]).argmin())
                equations = self._branch_equations(points[k].equations.face, orbit, across)
                if first := first_cycles.first_solution(equations, orbit, normal):
                    yield first, WHOLE, False

    def _explore(self, first: Solution, box: Array, both_ways: bool, doublings: int, main: bool) -> None:
        """Follow a branch, and so many doublings of it. A cascade is `main` if it is the first of a whole branch."""
        assert isinstance(first.equations, CycleEquations)
        held, flat = first.equations.which, len(self.axes) == 2
        surroundings = Surroundings(self._connections, self._without)
        # On two axes a doubled cycle is followed only to the next curve. The lattice finds any other that shows.
        halves = [follow_branch(first, box, surroundings, doublings == DOUBLINGS or not flat)]
        if both_ways and not halves[0].closed:
            halves.append(follow_branch(first.reversed(), box, surroundings, True))
        self.traced.append(halves)
        may_double = doublings > 1 and not (self.flow.forced and 2 * round(halves[0].cycles[0].period) > MOST_TURNS)
        for half in halves:
            self.ends += [(-1, LooseEnd(cycle.orbit.position, _BRANCH_ENDS_ON)) for cycle in half.unexplained]
            for special in half.specials:
                position = special.solution.orbit.position
                width = abs(position - first.orbit.position).max()
                too_narrow = flat and doublings < DOUBLINGS and not main and width < _NARROWEST_DOUBLING
                if too_narrow or abs(position - 0.5).max() > 0.5:
                    continue
                # Within an edge of the lattice, a known curve may lead on to another that has not been met.
                leads_on = self._add(special, held) or box is not WHOLE
                # Any later doubling of a whole branch is in the midst of chaos, where there is no end to cascades.
                leads_on &= special is half.specials[0] or not flat
                doubles = may_double and leads_on and special.solution.equations.kind == Kind.PERIOD_DOUBLING
                if doubles and (doubled := first_cycles.doubled(special.solution, held)):
                    self._explore(doubled, box, False, doublings - 1, box is WHOLE)

    def _add(self, special: Special, held: int) -> bool:
        """Its point, or its whole curve. False if that is known."""
        first = special.solution.polished(held)
        equations, own, flat = first.equations, summary_of(first)[None], len(self.axes) == 2
        condition = equations.kind, equations.face
        kin = [known for known in self.found if known.condition == condition]
        for known in kin:
            if known.passes(own)[0] and (flat or abs(known.points - own)[0, 0] < 1e-5):
                return False
        points, of_attractor, summaries = [first], [special.stable], [own[0]]
        for start in (first, first.reversed()) if flat else ():
            half = follow_curve(special, start, self.axes, kin)
            points, of_attractor = points[::-1] + half.points, of_attractor[::-1] + half.of_attractor
            summaries = summaries[::-1] + half.summaries
            self.ends += [(self.table.curves, half.end)] if half.end else []
            if half.closed:
                break
        self.found.append(Curve(condition, np.array(summaries)))
        positions = np.array([point.orbit.position for point in points])
        (kept,) = np.nonzero(abs(positions - 0.5).max(axis=1) <= 0.5)
        # A step may end on a grid line, and then has that point twice.
        kept = kept[abs(np.diff(positions[kept], axis=0, prepend=np.inf)).max(axis=1) > 1e-10]
        points, attracts = [points[k] for k in kept], np.array(of_attractor)[kept]
        if len(points) >= len(self.axes):
            columns = [*self._described(points), attracts]
            for end in (0, -1) if flat else ():
                if birth := self._birth_point(points[end], attracts[end]):
                    columns = [np.insert(x, len(x) * -end, row, axis=0) for x, row in zip(columns, birth, strict=True)]
            values, states, periods, marks = columns
            self.table.add(equations.kind, values, states, np.nan, np.nan, periods, of_attractor=marks)
        if equations.kind == Kind.HOMOCLINIC and len(points) > 2:
            self._loops.append((points, attracts))
        return True

    def _birth_point(self, end: Solution, attracts: bool) -> tuple[Any, ...] | None:
        """The row of the point onto which a curve's orbits shrink at one of its ends, and which they never reach."""
        born_at = [point for point, curve in _BORN_AT.items() if curve == end.equations.kind]
        (rows,) = np.nonzero(np.isin(self.table.column("kind"), born_at))
        gaps = abs(self._positions()[rows] - end.orbit.position).max(axis=1)
        if not (len(rows) and gaps.min() < NEAR / 2 and end.orbit.amplitude < SMALL_ORBIT):
            return None
        row = rows[gaps.argmin()]
        at, state, frequency = (self.table.column(name)[row] for name in ("at", "state", "frequency"))
        return at[self.table.swept], state, 2 * np.pi / frequency, attracts

    def _described(self, solutions: list[Solution]) -> tuple[Array, Array, Array]:
        """The axes' values, a state and the period. A connection has the saddle that it leaves, and no period."""
        face, orbits = solutions[0].equations.face, [solution.orbit for solution in solutions]
        positions = np.array([orbit.position for orbit in orbits])
        if solutions[0].equations.closed:
            states = np.array([face.state(face.values(orbit.coordinates[0])) for orbit in orbits])
            return (
                self._values(positions),
                states,
                np.array([orbit.durations.sum() for orbit in orbits]) * self._seasons(positions),
            )
        assert self.window
        counters, parameters = self.window.finder.counters, parameters_at(self.base, self.axes, positions)
        states = np.array([face.state(orbit.saddles[0]) for orbit in orbits])[:, counters.others]
        return self._values(positions), counters.restored(states, parameters), np.full(len(orbits), np.inf)

    def _is_explained(self, end: LooseEnd, apart_from: int = -1) -> bool:
        """Whether the table has a curve or a point of an allowed kind there, other than the curve of that number."""
        at, curve = self._positions(), self.table.column("curve")
        (rows,) = np.nonzero(np.isin(self.table.column("kind"), end.allowed) & ((curve != apart_from) | (curve < 0)))
        parts = np.split(rows, np.flatnonzero((np.diff(curve[rows]) != 0) | (curve[rows][1:] < 0)) + 1)
        return any(len(part) and Curve(None, at[part]).passes(end.position[None], end.within)[0] for part in parts)

    def _report_loose_ends(self) -> None:
        """Each end must lie on something that explains it, and each point that gives birth to a curve must have it."""
        at, kinds, attracts = self._positions(), self.table.column("kind"), self.table.column("of_attractor")
        births = np.flatnonzero(np.isin(kinds, list(_BORN_AT)) & (attracts > 0))
        for number, end in self.ends + [(-1, LooseEnd(at[row], (_BORN_AT[kinds[row]],))) for row in births]:
            inside = abs(end.position - 0.5).max() < 0.5 - NEAR / 10
            if inside and not self._is_explained(end, number):
                self.table.cut_short(self._values(end.position[None])[0])
