"""The tolerances of `cycles`, and those that the search for attractors shares with it.

Distances are relative: differences of logarithms for densities, and shares of its size for a signed state. Any of these
numbers can affect a verdict. They come from experience with models, and none is a proved bound on an error.
"""

# These are shared with the search.

# The error of a whole turn is at most this many times that of a step, with room to spare.
TURN_ERROR = 100.0
# A closed orbit's gap is below this share of its amplitude. However slowly a spiral closes in, it does so in proportion
# to its size.
CLOSED_SHARE = 1e-6
# Two moments of a cycle are the same if they differ by less than this share of its period.
SAME_TIME = 1e-3
# A falling species this many e-folds below its peak is left out of distances, and is tried as absent.
NEGLIGIBLE_DEPTH = 12.0
# A trajectory has diverged past this many times the largest start, or past this itself if that is more.
DIVERGENCE = 1e30
# The flow map of a point may be over any time, and is given this many steps.
RESTING_STEPS = 40

# These are for the Jacobian of the return map.

# Neighbours have this offset. Central differences then err by its square, and by a step's error over it.
DIFFERENCE = 1e-5
# A map that departs more than this from a straight line over the offset gets a smaller offset.
BENT = 1e-2
# The offset is made smaller only for a proposal that closed to within this gap.
GAP_TO_REFINE = 1e-3
# The offset stays above this many times a step's error.
LEAST_DIFFERENCE = 1e4

# These are for Newton's method.

MOST_SHOTS = 40
# The first evaluation of the map is expected to leave this share of the proposal's gap.
EXPECTED_GAP = 0.2
# An evaluation's tolerance is this share of the gap that it is expected to leave, so early ones need not be tight.
SHOT_ERROR = 1e-5
# A Newton step moves a species by at most this share of its amplitude, which makes it unlikely to pass another orbit.
TRUST = 0.2
# For that purpose an amplitude counts as no more than this.
WIDEST_SWING = 2.0
# A section that is this share of the amplitude from the middle is moved, before a shrinking orbit misses it.
OFF_CENTRE = 0.4
# After a Newton step shorter than this the next evaluation may be the last, and so it measures the means.
LAST_STEPS = 3e-3
# Newton's method has converged with a step shorter than this.
CONVERGED = 1e-8
# It has also converged if a step shorter than this no longer shrinks, as happens where the rates jump.
STALLED = 1e-6
# An absent species' growth rate has settled once it changes by less than this share.
SETTLED_RATE = 1e-6
# Along a neutral direction errors add up, so a drift below this many times a step's error is not followed.
NEUTRAL_DRIFT_ERROR = 1e4
# A proposal is given up unsolved once its multiplier is this far above 1.
PLAINLY_REPELLING = 3e-3
# A fraction of the period is tried as the true one if it closes to within this gap.
SHORTER_PERIOD_GAP = 1e-3

# These are for multipliers and invasion rates.

# A multiplier this near 1, or as near as its error, decides nothing.
NEUTRAL = 1e-7
# A multiplier is complex if its imaginary part is above this.
COMPLEX = 1e-5
# A smaller multiplier than this has too few digits, and is measured again in segments.
RESOLVED = 1e-3
MOST_LEGS = 512
# An invader's growth in a period decides nothing if it is below this many times a step's error.
INVASION_ERROR = 1e4
# An invading class starts at this share of its scale.
SEED = 1e-30
# It may grow by this many e-folds in a segment, and is still too rare to act.
SEED_RANGE = 40.0
# An invader with a logarithm starts this many e-folds down, so that no period is long enough for it to come back.
GHOST = 1e4
