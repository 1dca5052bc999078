"""Ways to decide a member sooner than by following it to its attractor. The search is complete without them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shortcuts:
    """A switch for each. Turning one off must change the number of steps, and no verdict."""

    traps: bool = True
    confinement: bool = True
    funnels: bool = True
    skipped_turns: bool = True
    creep: bool = True
