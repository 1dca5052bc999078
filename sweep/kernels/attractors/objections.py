"""Reasons not to admit an attractor that a detector has found, whichever detector that was."""

from sweep.kernels.attractors.attractor import Attractor
from sweep.kernels.attractors.cell import NONE
from sweep.kernels.attractors.trace import rule
from sweep.kernels.attractors.trajectory import Trajectory, coordinate, note
from sweep.kernels.steppers.batch import value_of
from sweep.native.dialect import compiled
from sweep.structure.species import ALIVE

NO_OBJECTION, BELOW_THRESHOLD, UNDERFLOWED, RATIO_CHANGING = range(4)

# One vanishing species gains on another if its invasion rate is higher by this share.
_GAINING = 1e-3

_BELOW = rule("objection", "On that attractor {0:species} stays below the extinction threshold, at {1:.3g} or less.")
_UNDERFLOWED = rule(
    "given up", "{0:species} came back from below the smallest density that can be followed, at an unknown time."
)
_RATIO = rule("objection", "{0:species} is gaining on {1:species} as both vanish, which may change their fate.")


@compiled
def find_objection(trajectory: Trajectory, found: Attractor, reached: bool) -> tuple[int, int]:
    """The objection, and its species. Only an attractor that was `reached` must agree with the trajectory's past."""
    for i in range(len(found.low)):
        species = trajectory.batch.species[i]
        if found.persists[i] and not species.counter:
            if found.high[i] < value_of(species, species.floor):
                note(trajectory, _BELOW, i, found.high[i])
                return BELOW_THRESHOLD, i
            if reached and trajectory.window.underflowed[i]:
                note(trajectory, _UNDERFLOWED, i)
                return UNDERFLOWED, i
        if reached and trajectory.settings.has_ratios and species.logarithmic:
            rival = _gaining_species(trajectory, found, i)
            if rival != NONE:
                note(trajectory, _RATIO, rival, i)
                return RATIO_CHANGING, i
    return NO_OBJECTION, NONE


@compiled
def _gaining_species(trajectory: Trajectory, found: Attractor, i: int) -> int:
    """A vanishing species that is rarer than this one and falls more slowly, so that their ratio will turn; or NONE."""
    for j in range(len(found.low)):
        rarer = trajectory.batch.species[j].logarithmic and ALIVE < coordinate(trajectory, j) < coordinate(
            trajectory, i
        )
        if rarer and found.invasion[j] > found.invasion[i] + _GAINING * abs(found.invasion[i]):
            return j
    return NONE
