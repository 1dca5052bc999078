"""From one bifurcation of a cycle, or one connection, to its whole curve on two axes, with the reason for each end."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.kernels.bifurcations.connections import ConnectionEquations
from sweep.kernels.bifurcations.curves import NEAR, Curve
from sweep.kernels.bifurcations.cycle_branches import LONGEST, REMOTE, Special, has_met_parent, has_shrunk
from sweep.kernels.bifurcations.cycle_equations import Cycle, CycleEquations, measured
from sweep.kernels.bifurcations.orbit_continuation import has_closed, steps_from
from sweep.kernels.bifurcations.parameter_plane import Array, Axis
from sweep.kernels.cycles.multiple_shooting import Solution

# The critical multiplier's logarithm is below this on its curve, so a larger one shows that another is unstable.
_CRITICAL = 1e-3
# A curve has converged to a limit if its orbit changes by the first distance while the axes move less than the second.
_LONG_WAY, _STANDING = 1.5, 3e-5
# A curve that can be followed no further has run into another if it is within this share of the axes.
_TOUCHING = 1e-3
# A curve that ends with an orbit of less than this amplitude was shrinking onto a point.
SMALL_ORBIT = 0.3
# A Neimark-Sacker curve ends in a strong resonance, where its multipliers' angle is within this of 0 or of pi.
_RESONANCE = 0.1


@dataclass(frozen=True)
class LooseEnd:
    """A curve ended here, within the window. Theory allows that only on a curve or point of one of these kinds."""

    position: Array
    allowed: tuple[Kind, ...]
    within: float = NEAR


@dataclass
class HalfCurve:
    points: list[Solution] = field(default_factory=list)
    of_attractor: list[bool] = field(default_factory=list)
    summaries: list[Array] = field(default_factory=list)  # These are for the steps, by which it is told from others.
    end: LooseEnd | None = None
    closed: bool = False


_SHRUNK_ONTO = Kind.BAUTIN, Kind.BOGDANOV_TAKENS, Kind.ZERO_HOPF, Kind.DOUBLE_HOPF, Kind.TRANSCRITICAL
_ENDS_ON = tuple(kind for kind in Kind if kind != Kind.HOPF)


def summary_of(solution: Solution) -> Array:
    """A few numbers that change smoothly along a curve, and tell it from the others of its kind."""
    if isinstance(solution.equations, CycleEquations):
        return measured(solution, solution.equations.invaders).summary
    # A loop may leave its saddle to either side.
    face, orbit = solution.equations.face, solution.orbit
    offsets = face.values(orbit.coordinates) - orbit.saddles[0]
    sides = (offsets.max(axis=0) + offsets.min(axis=0)) / (
        np.ptp(offsets, axis=0) + 1e-4 * abs(orbit.saddles[0]) + 1e-300
    )
    return np.concatenate([orbit.position, sides / 50])


def follow_curve(special: Special, first: Solution, axes: Sequence[Axis], kin: Sequence[Curve]) -> HalfCurve:
    """Along the tangent of `first`, which is the special's solution either way round.

    It stops on reaching one of its `kin`: a known curve of its kind, which was cut short coming the other way.
    """
    equations = first.equations
    cycle = measured(first, equations.invaders) if isinstance(equations, CycleEquations) else None
    half, attracts = HalfCurve(summaries=[summary_of(first)]), special.stable
    last, anchor, travelled = first, first.orbit.position, 0.0
    for step in steps_from(first):
        before, last = cycle, step.after
        if isinstance(equations, CycleEquations) and before:
            cycle = measured(last, equations.invaders)
            if has_met_parent(before, cycle):
                return half
        attracts = _is_of_attractor(special, last, cycle)
        points = step.points(axes)
        half.points += points
        half.of_attractor += [attracts] * len(points)
        half.summaries.append(cycle.summary if cycle else summary_of(last))
        half.closed = has_closed(half.summaries)
        position = last.orbit.position
        if half.closed or abs(position - 0.5).max() > 0.5 or (cycle and cycle.exponents[0] > REMOTE):
            return half
        if any(known.passes(half.summaries[-1][None], _TOUCHING)[0] for known in kin):
            return half
        if abs(position - anchor).sum() > _STANDING:
            anchor, travelled = position, 0.0
        else:
            travelled += step.distance(step.before.orbit, last.orbit)
        if has_shrunk(last):
            half.end = LooseEnd(position, _SHRUNK_ONTO)
        elif travelled > _LONG_WAY or (cycle and cycle.period > LONGEST**2 * first.orbit.durations.sum()):
            half.end = LooseEnd(position, _ENDS_ON, _TOUCHING)
        if half.end:
            break
    else:
        half.end = None if _is_resonant(last) else _stalled_end(last)
    if cycle and not attracts:  # Nothing that a map shows is lost here.
        half.end = None
    return half


def _stalled_end(last: Solution) -> LooseEnd:
    if last.orbit.amplitude < SMALL_ORBIT and not last.equations.face.forced:
        return LooseEnd(last.orbit.position, _ENDS_ON, NEAR / 2)
    return LooseEnd(last.orbit.position, _ENDS_ON, _TOUCHING)


def _is_of_attractor(special: Special, solution: Solution, cycle: Cycle | None) -> bool:
    """A loop attracts where its saddle draws in faster than it sends out."""
    equations = solution.equations
    if cycle:
        return bool(cycle.exponents[0] < _CRITICAL)
    assert isinstance(equations, ConnectionEquations)
    if equations.kind == Kind.HETEROCLINIC:
        return special.stable
    # Where the first cycle was unstable for another reason, such as an invader, that is taken to last.
    draws_in, drew_in = (equations.rates(one.orbit)[0].sum() < 0 for one in (solution, special.solution))
    return bool(special.stable if draws_in == drew_in else draws_in)


def _is_resonant(solution: Solution) -> bool:
    equations = solution.equations
    if not (isinstance(equations, CycleEquations) and equations.kind == Kind.NEIMARK_SACKER):
        return False
    angle = np.angle(equations.critical_multiplier(solution.monodromy))
    return bool(min(angle, np.pi - angle) < _RESONANCE)
