"""Saddle-nodes on an invariant circle: the folds at which a cycle dies.

One orbit leaves a saddle-node along its centre direction. If it comes back along that direction from the other side,
then a cycle of very long period appears as the two equilibria vanish (Kuznetsov, Elements of Applied Bifurcation
Theory, section 7.1). The cycle repels if the same holds with time reversed. So no cycle has to be followed.
"""

import numpy as np

from sweep.kernels.bifurcations.centre_orbit import BESIDE, CentreOrbits, follow_centre_orbits
from sweep.kernels.bifurcations.normal_forms import Derivatives
from sweep.kernels.bifurcations.parameter_plane import Array, Condition, Window
from sweep.kernels.bifurcations.state_coordinates import values_at
from sweep.kernels.equilibria.characteristic import workspace
from sweep.kernels.equilibria.listing import COMPLETE
from sweep.kernels.steppers.tableaux import RODAS
from sweep.native.libraries import launch

# A loop in a plane makes one turn, though it may go back and forth more often if it is not convex.
MOST_TURNS_IN_A_PLANE, MOST_TURNS = 3, 8
APART = 1e-3  # in its coordinates: a listed equilibrium that is further from the saddle-node is another


class InvariantCircles:
    """Nothing is compiled until there is a fold that may lie on one."""

    def __init__(self, window: Window, derivatives: Derivatives) -> None:
        self.window, self.derivatives = window, derivatives

    def pass_through(self, condition: Condition, points: Array) -> Array:
        """Whether one passes through the saddle-node at each point of a fold curve."""
        window, returns = self.window, np.zeros(len(points), bool)
        species = np.flatnonzero(condition.present >> np.arange(window.system.size) & 1)
        totals = window.planes(window.parameters(points))[..., np.array(window.finder.counters.others)[species]]
        dimension = len(species) - (np.linalg.matrix_rank(totals[0]) if totals.size else 0)
        if dimension < 2:
            return returns
        centre, left, time_to_leave = self._departures(condition, points, species, totals, dimension)
        possible = np.isfinite(time_to_leave)
        if dimension == 2 and window.finder.method != "search":
            possible &= self._may_have_company(condition, points)
        if not possible.any():
            return returns
        n = len(species)
        task = CentreOrbits(
            terms=workspace(window.system, window.finder.library()["characteristic"]),
            species=species.astype(np.int64),
            widths=window.widths[species],
            most_turns=MOST_TURNS_IN_A_PLANE if dimension == 2 else MOST_TURNS,
            stop=window.stop,
            parameters=window.parameters(points[possible]),
            place=np.ascontiguousarray(points[possible][:, species]),
            totals=np.ascontiguousarray(totals[possible]),
            centre=centre[possible],
            left=left[possible],
            time_to_leave=time_to_leave[possible],
            returns=np.zeros(possible.sum(), np.int8),
            gamma=RODAS.gamma,
            a=RODAS.a,
            coupling=RODAS.coupling,
            solution=RODAS.solution,
            state=np.zeros(window.system.size),
            at=np.zeros(n),
            trial=np.zeros(n),
            stages=np.zeros((len(RODAS.nodes), n)),
            matrix=np.zeros((n, n)),
            pivots=np.zeros(n),
        )
        launch(follow_centre_orbits, task)
        if window.stop[0]:
            raise InterruptedError
        returns[possible] = task.returns
        return returns

    def _departures(
        self, condition: Condition, points: Array, species: Array, totals: Array, dimension: int
    ) -> tuple[Array, Array, Array]:
        """As in `CentreOrbits`. The time is not finite if the other roots differ in sign, or the fold is degenerate."""
        widths, parameters = self.window.widths[species], self.window.parameters(points)
        states = self.window.states(condition, points)
        units = np.hypot(states[:, species], widths)

        def rates(offset: Array) -> Array:
            moved = states.copy()
            moved[:, species] = values_at(points[:, species] + offset, widths)
            found = self.derivatives.evaluate(self.window.system.rates, moved, parameters)
            return np.asarray(found[:, species] / np.hypot(moved[:, species], widths))

        slopes = self.derivatives.jacobian(states, parameters)[:, species][..., species]
        level_set = np.linalg.svd(np.nan_to_num(totals * units[:, None]))[2][:, -dimension:]
        slopes = level_set @ (slopes * units[:, None] / units[..., None]) @ level_set.swapaxes(1, 2)
        slopes[~np.isfinite(slopes).all((1, 2))] = 0
        lefts, _, rights = np.linalg.svd(slopes)
        centre, left = (rights[:, -1:] @ level_set)[:, 0], (lefts[:, None, :, -1] @ level_set)[:, 0]
        left /= (left * centre).sum(1, keepdims=True)
        roots = np.linalg.eigvals(slopes)
        others = np.take_along_axis(roots.real, abs(roots).argsort(1)[:, 1:], 1)
        sense = (others < 0).all(1).astype(int) - (others > 0).all(1)
        # The distance u along the centre direction obeys u' = a u^2, so the orbit leaves on the side of a's sign.
        speed = (left * (rates(BESIDE * centre) + rates(-BESIDE * centre))).sum(1) / 2
        side = (sense * np.sign(speed))[:, None]
        return side * centre, side * left, BESIDE / (sense * abs(speed))

    def _may_have_company(self, condition: Condition, points: Array) -> Array:
        """Whether the same species may have another equilibrium. In a plane, a closed curve must surround one."""
        found, own = self.window.equilibria(points), self.window.states(condition, points)[:, None]
        listed, unsure = found["equilibria"], found["equilibrium_search"] != COMPLETE
        same_species = (((listed != 0) == (own != 0)) | self.window.signed).all(2)
        apart = abs(self.window.coordinates(listed) - self.window.coordinates(own)).max(2) > APART
        return np.asarray((same_species & apart & np.isfinite(listed).all(2)).any(1) | unsure)
