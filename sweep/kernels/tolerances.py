"""Every tolerance of the search for attractors, with its reason.

Distances are relative: differences of logarithms for densities, and shares of its size for a signed state.
Those under "Proposing" affect only the time that a search takes. The others can affect a verdict.
"""

# Following

LOOSEST = 1e-7  # a step's error. With more, a stepper's own jitter could pass for a small cycle.
TIGHTEST = 1e-13  # below this a step's error is mostly rounding
NOISE = 100.0  # the error of a whole turn over that of a step, with room to spare
CALM = 3e-6  # motion below this is never called an oscillation: it is a few times the loosest error
DRIFTING = 1.2  # motion that grows by this factor from one window to the next is no rest, however small
DIVERGENCE = 1e30  # times the largest start, or absolute if that is more
# E-folds below its peak at which a falling species no longer acts on the others. A rate that is not of the form x f
# may hide a small inflow, so it gets longer to show it.
FADED, FADED_CLASS = 30.0, 60.0
SLACKENING = 0.7  # a decline that keeps less of its pace from one window to the next may be levelling off
FIRST_REVIEW = 48  # steps; most members are in a trap before it
WINDOW_GROWTH = 0.35  # a window's steps over the member's so far. While it is calm, windows double to show any drift.
WINDOW_TIME = 16.0  # the most that a window multiplies the time by, since steps at rest grow without bound
LEAST_WINDOW = 0.02  # of the time so far: collapsing steps cover no ground, and yet are no rest
PATIENCE = 12  # windows at rest, or closed turns, on something that is no attractor
UNSETTLED_STEPS = 1e4  # given to forcing that never settles, in which a member can only diverge or fail
# In Taylor steps: what a stiff member is allowed before its cell starts again with the implicit method, and what a
# turn of a cycle costs with that method.
FAIR_TRIAL, IMPLICIT_TURN = 700, 5000
BESIDE = 1e-3  # a probe's distance from its equilibrium
INVADER = 1e-8  # the same from an axis of a confined cell: it is then within a step's error of the orbit that leaves
OPEN = 0.1  # a start this far from an unstable equilibrium is well outside its probes' first turn

# Proposing

LONGEST_LAG = 32  # returns in a period that are always tried. A longer period shows as an exact recurrence.
CLOSE = 1e-3  # of the swing: from this near to its limit, Newton's method takes a step or two
ROUGHLY_CLOSE = 0.1  # of the swing: worth Newton's method if following would be slow
SLOW = 0.95  # a gap that keeps this much of itself in a turn is closed sooner by Newton's method
SLOW_RETURNS = 40  # after as many, so is any other
SHOT_COST = 8  # a shot's step in those of a member, which takes one lane; it must earn the next proposal
LIVELIER = 100.0  # a species must swing this much more than the section's to take its place
TROUGH = 10.0  # e-folds from which a species must return before saddles are watched for
GLANCE = 3  # steps between looks for a saddle; a stay beside one takes more

# Verifying

DIFFERENCE = 1e-5  # a neighbour's offset. Central differences then err by its square, and by a step's error over it.
BENT = 1e-2  # a map that departs more from a straight line over that offset gets a smaller one
CONVERGED = 1e-8  # a last Newton step
STALLED = 1e-6  # or one that no longer shrinks, as where the rates jump
MOST_SHOTS = 40
SHOT_ERROR = 1e-5  # of the gap that a shot is expected to leave: early ones need not be tight
TRUST = 0.2  # of a species' swing: the longest Newton step, which is so kept from leaping over another orbit
WIDEST_SWING = 2.0  # for that purpose
OFF_CENTRE = 0.4  # of the swing: a section this far from the middle is moved, before a shrinking orbit misses it
SUNK = 12.0  # e-folds below its peak: a species that still falls, or that Newton's method halves, is tried as absent
NEUTRAL = 1e-7  # a multiplier this near 1, or as near as its error, decides nothing
RESOLVED = 1e-3  # a smaller multiplier has too few digits, and is measured again in legs
MOST_LEGS = 512
REPEATED = 1e-6  # a counter's gain in a period, beside its swing; or a heteroclinic round's, beside its length
SEED, SEED_RANGE = 1e-30, 40.0  # an invading class over its scale, and the e-folds by which it may grow in a leg
GHOST = 1e4  # e-folds down: where an invader with a logarithm starts, so that no period is long enough to return
GROWING = 1e-6  # of its largest eigenvalue: a nonhyperbolic equilibrium that grows faster is unstable all the same
RESTING_STEPS = 40  # in a shot at a point, which may last any time

# Basins

NEAR = 3e-3  # a member this near a stable point, or this share of a cycle's swing, and closing in, has reached it
NEAR_ZERO = 3e-4  # of its peak: the same for a species that the point lacks
CLEARANCE = 5.0  # times the member's distance: no other equilibrium may be as near the point
CLOSING_WINDOWS = 3
ON_SCHEDULE = 0.02  # of a known cycle's period: so near it, a member's own differs by less
TALLIED = 1e-8  # a counter that changes less in a window has its final value
LAST_STRETCH = 4.0  # of the time taken to come near: the most for which a counter waits for species that persist
LEAP = 0.3  # of its distance from the centre: the most that a spiral in the plane skips at once
LEAST_LEAP = 1.0  # turns
ALIGNED = 0.99  # the cosine between drifts of returns that creep along a line
AT_SADDLE = 0.03  # in every species, on a visit
ROUNDS = 100  # of a heteroclinic loop, in which the ratios of the stays converge

# Observing

KICK = 1e-3
CAME_BACK, LEFT = 0.02 * KICK, 100 * KICK  # an orbit that settles between the two is one of a family
NEARLY_CLOSED = 3000.0  # times a step's error: from here on steps are tight
CLOSED_SHARE = 1e-6  # of the swing. However slowly a spiral closes in, it does so in proportion to its size.
JITTER, JITTER_TURNS = 1e-5, 16  # a gap below this share of the swing, and no larger over as many periods, is noise
PUNCTUAL = 1e-3  # of a period. Returns can look alike and yet differ, in their past or in a very rare species.
SEPARATION = 1e-5  # of a twin: far above the error of a step, and far below the size of an attractor
SEPARATION_RANGE, LOST_TWIN = 100.0, 0.3  # the factor by which it may change in a stretch; and where it is given up
LONGEST_STRETCH = 32  # steps
WANDERING_RETURNS = 200  # that do not close, before they are looked at as a whole
SELDOM = 8  # swings for each return: a section that misses more is in a poor place
BRIEF, USUAL, THOROUGH = 125, 500, 2000  # returns in half a block; a brief one only recognises a known attractor
WARY = 8000  # the same where the cell has another attractor, to which chaos may be a long transient
PARTING = 8.0  # e-folds in each half. Shear along a cycle or a torus gives only the logarithm of the time.
ENCORE = 4  # a twin's last stint over its first, which took twice that parting. It gives the exponent to about 10 %.
EVEN_PARTING = 0.3  # the lesser half's share of the greater's
EXACT = 1e-5  # a return this close to a block's first suggests a long period
RECURRENT, STEADY_SPREAD = 0.02, 0.01  # of their spread: how near a torus's returns come again, and how it may vary
UNCLUSTERED = 0.05  # a torus's returns lie along a curve at least this share of their spread long
STATIONARY = 0.15  # by which a species' means in the two halves may differ

# Telling attractors apart, in shares of their extent

SAME_POINT, SAME_CYCLE = 1e-3, 1e-2
SAME_SIZE = 1e-4  # of the values themselves, since a point has no extent
# Aperiodic attractors are finite samples. Their means may differ by the first if all else is alike, and otherwise by
# the second; their extremes count as unlike from the third, and as different from the fourth if returns keep apart.
SAME_MEAN, SAME_MEAN_IF_UNLIKE, UNLIKE_EDGE, SAME_EDGE_IF_APART = 0.15, 0.02, 0.25, 0.1
SAME_BRANCH = 1.4  # the ratio of periods at different totals; a subharmonic has 1.5 or more
SAME_TOTAL = 2e-5  # shares typed to six digits miss their sum by less
