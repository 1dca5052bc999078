"""All the bifurcations of cycles over a grid: branches are followed, and on two axes the curves that they meet."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sweep.flags import AttractorKind
from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations import cycle_branches as branches
from sweep.kernels.bifurcations import cycle_starts
from sweep.kernels.bifurcations.continuation import CLOSED, LEFT_WINDOW
from sweep.kernels.bifurcations.curves import NEAR, Curve, sample
from sweep.kernels.bifurcations.cycle_branches import Branch, Special, Start, Traced
from sweep.kernels.bifurcations.flow import Flow, flow_of, steady_forcing
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.orbit_planes import ConnectionPlane, CyclePlane, Link
from sweep.kernels.bifurcations.parameter_plane import TYPICAL, WHOLE, Array, Axis, Ensemble, Window, parameters_at
from sweep.kernels.bifurcations.point_table import Table
from sweep.structure.forcing import find_forcing

DOUBLINGS = 3  # of a cascade
MOST_TURNS = 8  # of a cycle from the lattice
MOST_SPECIES = 31  # two sets of them must fit in a word
BUDGET = 20_000_000  # steps of all shots, some ten seconds
_PROBED = np.array([TYPICAL, [0.1372, 0.8413], [0.9119, 0.2083]])  # positions at which a forcing is looked at


class CycleDiagram:
    """Nothing is compiled until there is a cycle to follow."""

    def __init__(
        self, base: Array, axes: Sequence[Axis], stop: Array, ensemble: Ensemble, window: Window | None, table: Table
    ) -> None:
        assert ensemble.method
        self.base, self.axes, self.stop, self.window, self.table = base, axes, stop, window, table
        self.ensemble, self.method, self.problem = ensemble, ensemble.method, ensemble.method.problem
        self.forcing = steady_forcing(self.problem, parameters_at(base, axes, _PROBED))
        self.traced: list[Traced] = []
        self.found: list[Curve] = []  # by their axes and periods alone
        self.ends: list[tuple[int, Array]] = []  # within the window, with the numbers of their curves

    @cached_property
    def flow(self) -> Flow:
        assert self.forcing
        typical = parameters_at(self.base, self.axes, _PROBED[:1])
        return flow_of(self.method, self.ensemble.planes(typical[0]), typical, self.forcing, self.stop, BUDGET)

    @cached_property
    def plane(self) -> CyclePlane:
        return CyclePlane(self.base, self.axes, self.stop, self.flow)

    @cached_property
    def links(self) -> ConnectionPlane:
        assert self.window
        return ConnectionPlane(self.window, self.flow)

    def draw(self) -> None:
        if self.problem.system.size > MOST_SPECIES or not self.forcing:
            self.table.incomplete = True
            return
        for starts in self._hopf_starts, self._lattice_starts:
            for start, axis, box in starts():
                self._explore(start, axis, box, DOUBLINGS)
                if self.flow.steps_left[0] <= 0:
                    self.table.incomplete = True
                    return
        # A curve may end on another; but on a Hopf curve only at one of its special points.
        at, curve, hopf = self._positions(), self.table.column("curve"), self.table.column("kind") == Kind.HOPF
        for number, end in self.ends:
            if not (abs(at[(curve != number) & ~hopf] - end).max(1) < NEAR).any():
                self.table.cut_short(self._values(end[None])[0])

    def branches(self) -> list[Branch]:
        """On one axis."""
        found = [whole for one in self.traced if (whole := branches.on_the_grid(self.plane, one))]
        # A forced model's states of rest are followed too, but are no cycles.
        return [one for one in found if (one.high - one.low > 1e-6 * abs(one.high)).any()]

    def _values(self, points: Array) -> Array:
        return parameters_at(self.base, self.axes, points)[:, [axis.parameter for axis in self.axes]]

    def _positions(self) -> Array:
        """Of the table's points."""
        at = self.table.column("at")
        columns = [axis.position(at[:, k]) for axis, k in zip(self.axes, self.table.swept, strict=True)]
        return np.column_stack([*columns, np.full(len(at), 0.5)][:2])

    def _seasons(self, points: Array) -> Array:
        """The forcing's period, or 1."""
        period = find_forcing(
            self.problem.system, parameters_at(self.base, self.axes, points), self.problem.scale
        ).period
        return np.where(period > 0, period, 1.0)

    def _hopf_starts(self) -> Iterator[tuple[Start, int, Array]]:
        at, omega = self._positions(), self.table.column("frequency")
        if not (chosen := cycle_starts.hopf_rows(self.table, at)):
            return
        rows = [row for row, _ in chosen]
        states = np.nan_to_num(self.table.column("state")[rows], posinf=0, neginf=0)
        jacobians = Derivatives(self.problem.system).jacobian(states, parameters_at(self.base, self.axes, at[rows]))
        for (row, axis), state, jacobian in zip(chosen, states, np.nan_to_num(jacobians), strict=True):
            if not any(one.ends_at(at[row], 2 * np.pi / omega[row]) for one in self.traced):
                start = branches.from_hopf(self.plane, jacobian, state, omega[row], at[row])
                yield from [(start, axis, WHOLE)] if start else []

    def _lattice_starts(self) -> Iterator[tuple[Start, int, Array]]:
        system, attractors = self.problem.system, self.ensemble.attractors
        if attractors is None:
            return

        def search(nodes: Array) -> dict[str, Array]:
            found = attractors(parameters_at(self.base, self.axes, nodes))
            turns = found["period"] / self._seasons(nodes)[:, None]
            if system.forced:  # a state at rest, as without a seasonal disease, has no equilibria's curves to end it
                turns[found["attractor_kind"] == AttractorKind.EQUILIBRIUM] = 1
            return found | {"turns": turns}

        for seen in cycle_starts.sightings(self.axes, system.size == 2 and not system.forced, search):
            box, direction = WHOLE, np.eye(system.size + 3)[seen.axis - 2]
            if seen.towards is not None:
                box = np.sort([seen.position, seen.towards], axis=0)
                direction *= np.sign(seen.towards - seen.position)[seen.axis]
                slow = bool((seen.period * self.table.column("frequency") > 2 * np.pi * cycle_starts.SLOW).any())
                known = not seen.chaos and cycle_starts.is_crossed(self.table, self._positions(), box, seen.axis, slow)
            else:
                period = seen.period * self._seasons(seen.position[None])[0]
                known = any(one.holds(seen.position[0], period, seen.high) for one in self.traced)
            turns = round(seen.period) * system.forced
            placed = (
                None if known else self.plane.on_section(np.nan_to_num(seen.state), turns, seen.period, seen.position)
            )
            if placed and placed[0].turns <= MOST_TURNS:
                yield Start(*placed, direction, seen.towards is None), seen.axis, box

    def _explore(self, start: Start, axis: int, box: Array, doublings: int) -> None:
        if not (branch := branches.follow_branch(self.plane, start, axis, box)):
            return
        self.traced.append(branch)
        specials = list(branches.specials_on(self.plane, branch))
        if len(self.axes) == 2:  # a branch may wind through dozens, which the lattice finds if they show on the map
            specials = specials[:1]
        for end in branch.loose_ends if self.window else ():
            specials += branches.connections_at(self.links, branch, end) if branch.is_large(end) else []
        for special in specials:
            if (abs(special.point[-2:] - 0.5) > 0.5).any():
                continue
            # On two axes a known curve may lead on to another that has not been met.
            onward = (self._add(special) or len(self.axes) == 2) and special.condition.kind == Kind.PERIOD_DOUBLING
            onward &= doublings > 1 and 2 * branch.condition.turns <= MOST_TURNS
            if onward and (doubled := branches.from_doubling(self.plane, special)):
                self._explore(doubled, axis, box, doublings - 1)

    def _add(self, special: Special) -> bool:
        """Its point, or its whole curve. False if that is known."""
        condition: Any = special.condition
        plane, points = self.links if isinstance(condition, Link) else self.plane, special.point[None]
        own, flat = self._summary(condition, points), len(self.axes) == 2
        for known in self.found:
            same = known.passes(own)[0] if flat else abs(known.points - own).max() < 1e-5
            if same and condition.may_continue(known.condition):
                return False
        points = self._curve(plane, special) if flat else points
        self.found.append(Curve(condition, self._summary(condition, points)))
        points = sample(plane, Curve(condition, points)) if flat else points
        if len(points) >= len(self.axes):
            states, periods = plane.states(condition, points), self._periods(condition, points)
            self.table.add(condition.kind, self._values(points), states, np.nan, np.nan, periods, of_attractor=True)
        return True

    def _curve(self, plane: CyclePlane | ConnectionPlane, special: Special) -> Array:
        halves = []
        for tangent in special.tangent, -special.tangent:
            path, ending = plane.trace(special.condition, special.point, tangent)
            # A connection that was cut short may be met again from beyond its end.
            kin = [
                one for one in self.found if plane is not self.plane and special.condition.may_continue(one.condition)
            ]
            met = np.flatnonzero(np.any([one.passes(self._summary(one.condition, path.points)) for one in kin], axis=0))
            halves.append(path.points[: met[0] + 1] if len(met) else path.points)
            if len(met):
                continue
            if ending == CLOSED:
                break
            if ending != LEFT_WINDOW and plane.matters(special.condition, path.points[-1]):
                self.ends.append((self.table.curves, path.points[-1, -2:]))
        return np.concatenate([*(half[:0:-1] for half in halves[1:]), halves[0]])

    def _summary(self, condition: Any, points: Array) -> Array:
        return np.column_stack([points[:, -2:], np.nan_to_num(np.log(self._periods(condition, points)), posinf=0) / 10])

    def _periods(self, condition: Any, points: Array) -> Array:
        if isinstance(condition, Link):
            return np.full(len(points), np.inf)
        return np.exp(points[:, -3]) if condition.autonomous else condition.turns * self._seasons(points)
