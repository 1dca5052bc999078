"""What the search keeps in memory. A lane follows a shift of one cell's members, one after another."""

from sweep.kernels.averages import Averages
from sweep.kernels.cycles.orbit import Verification
from sweep.kernels.steppers.advance import Integrator
from sweep.native.memory import Codes, Codes2, Codes3, Floats, Floats2, Floats3, Floats4, Function, Ints, Ints2, Struct

# What a listed equilibrium is to the search.
UNUSED, STABLE, UNSTABLE, MARGINAL = range(4)
# What a member is doing. The middle two are for what cannot be verified; in the last only its counters are awaited.
FOLLOWING, TIMING, WANDERING, TALLYING = range(4)
# Which of a pair of neighbouring trajectories the lane holds.
ALONE, ORIGINAL, TWIN = range(3)
# What a launch does: cells' first shifts, their other shifts, or the adding up.
LEAD, FOLLOW, GATHER = range(3)
# The profile: steps of all the lanes together, then steps by purpose. A twin's are also its member's or probe's.
PROFILE = "rounds", "members", "probes", "twins", "shots"
ROUNDS, MEMBERS, PROBES, TWINS, SHOTS = range(len(PROFILE))


class Funnel(Struct):
    """For two species: a stretch of a section that a spiral has covered, in the other species' coordinate."""

    centre: int = -1  # the equilibrium that it winds round; -1 if there is no spiral
    row: int = 0
    level: float = 0.0
    low: float = 0.0
    high: float = 0.0


class Attractor(Struct):
    kind: int = 0
    evidence: int = 0
    members: int = 0
    listed: int = -1  # its slot among the cell's equilibria
    family: bool = False  # one of a continuum, whose members count as one attractor
    aside: bool = False  # it has other totals than the first member
    pooled: bool = False  # its extremes cover such others too
    period: float = 0.0
    lyapunov: float = 0.0
    return_rate: float = 0.0
    persists: Ints
    invasion: Floats
    low: Floats
    log_low: Floats  # which does not underflow
    high: Floats
    mean: Floats  # of the species, then of the observables
    point: Floats  # on it, in coordinates
    # If it moves: `point` is a return to this section, `lag` returns make a period, and it swings by `swing`.
    row: int = -1
    level: float = 0.0
    lag: int = 0
    swing: float = 0.0
    funnel: Funnel
    # If it is aperiodic: some of its returns, and how near the last `lag` come to each on average.
    sample: Floats2
    spacing: float = 0.0


class Window(Struct):
    """The stretch of a trajectory since its last review. Arrays are by row, in coordinates, or by species."""

    opened: float = 0.0
    opened_steps: float = 0.0
    first_step: float = 0.0  # of the run of windows that this belongs to
    review_steps: float = 0.0
    review_time: float = 0.0
    first: Floats
    low: Floats
    high: Floats
    peak: Floats  # since the start
    unit: Floats  # in which distances are measured
    faded: Ints  # it affects nothing: it is absent, far down and falling, or a counter
    sinking: bool = False  # some of those are only far enough down to be tried as absent
    lost: Ints  # it has been in its error floor, so if it returns the time of that is wrong
    triggers: int = 0  # a bit for each event that its condition has set off
    # Of the window before
    top: Floats
    decline: Floats
    motion: float = 0.0
    deviation: float = 0.0
    # Windows in a row that were...
    calm: int = 0
    closing: int = 0
    stiff: int = 0


class Returns(Struct):
    """A ring of returns to a section: one row's rises through a level, whole periods of the forcing, or an event."""

    row: int = -1  # for a triggered event, its number after the last row
    level: float = 0.0
    lingering: int = 0  # as for an `Orbit`
    turn: float = 0.0  # the forcing's next whole period
    count: int = 0  # since the section was chosen, or the orbit disturbed
    total: int = 0
    closed: int = 0  # in a row
    period: float = 0.0  # at the latest
    long_lag: int = 0  # one more number of returns after which the orbit may close
    last_steps: float = 0.0  # the step count at the latest
    turn_low: Floats  # each species' range since the return before
    turn_high: Floats
    points: Floats2  # the state, and then with delays some of its past
    times: Floats  # their number is a power of two
    swings: Floats


class Visits(Struct):
    """The saddles that a member has passed."""

    watching: bool = False
    next_steps: float = 0.0
    count: int = 0
    slots: Ints  # a ring
    stays: Floats  # for each slot: the foreseen e-folds of all troughs, on leaving it last


class Twin(Struct):
    holding: int = ALONE
    parked: Floats  # whichever of the two the lane does not hold
    died: Floats  # the original's times of death and latest range, while the twin runs
    low: Floats
    high: Floats
    mark: Floats  # the original's state at the time up to which the twin runs
    mark_time: float = 0.0
    parked_time: float = 0.0
    parked_pace: float = 0.0
    stretch: float = 0.0  # steps between swaps
    swap_steps: float = 0.0
    started: float = 0.0
    growth: float = 0.0  # logarithm of the separation's, from `started` to `reached`
    reached: float = 0.0


class Block(Struct):
    """Returns that do not close, in two halves that must agree."""

    half: int = 0  # returns in each
    returns: int = 0
    half_time: float = 0.0  # at which this half began
    half_steps: float = 0.0  # by which it must end
    first_turns: float = 0.0  # after which the twin could rest in the first half
    first_returns: int = 0  # the same in returns
    twin_ends: int = 0  # the return at which it will have done enough, if it has rested
    unmeasured: float = 0.0  # of its growth
    second: bool = False
    earlier: Attractor
    earlier_growth: float = 0.0
    earlier_spread: float = 0.0
    earlier_drift: float = 0.0
    reference: Floats  # its first return
    reference_count: int = 0
    reference_time: float = 0.0
    closest: float = 0.0  # to the reference, in the whole block
    spread: float = 0.0  # the greatest distance from the reference
    nearest: float = 0.0
    drift: float = 0.0  # the sum of the returns' movements


class Census(Struct):
    """What a shift has found out about its cell."""

    totals: Floats  # the first member's
    catalogue: list[Attractor]
    known: int = 0
    overflow: bool = False
    doubtful: bool = False  # a probe was left undecided
    wary: bool = False  # it is being done again, since its chaos may be only the way to another attractor
    foregone: bool = False  # the probes have shown that every start in the open goes to the one attractor
    restart: int = 0  # RETRY or DEEPER, if the cell must start again
    steps: float = 0.0
    persistence: float = 0.0  # these two count members
    survival: Floats


class Member(Census):
    lane: int
    cell: int = 0
    shift: int = 0
    rounds: int = 0  # of members or of probes, that the shift has done
    number: int = 0  # probes are numbered after the members
    last: int = 0  # the number at which this round ends
    phase: int = FOLLOWING
    until: float = 0.0  # the end of TIMING or TALLYING
    fate: int = 0  # its outcome, while it is TALLYING
    tally: Floats  # by row: where each counter stopped; NaN if that is not known
    start: Floats
    varied: bool = False  # in space, at the start
    aside: bool = False  # its totals are not the first member's
    comparing: bool = False  # it has reached `own`, and is being followed again with the first member's totals
    own: Attractor
    next_proposal: float = 0.0  # a step count
    refuted: bool = False  # its last proposal proved to be no attractor
    kicked: bool = False  # away from the `suspect`
    suspect: Attractor
    window: Window
    returns: Returns
    spiral: Funnel
    visits: Visits
    twin: Twin
    block: Block
    candidate: Attractor


class Watch(Struct):
    """What is looked at after every step, with the lane last. Integers hold a bit for each lane."""

    low: Floats2  # since the last return or review
    high: Floats2
    levels: Floats2  # of the sections; NaN in the other rows
    due_steps: Floats
    due_time: Floats
    armed: int = 0
    centres: Floats3  # (trap, species)
    forms: Floats4
    offsets: Floats2
    inside: Ints  # for each trap
    averages: Averages
    profile: Floats


class Cells(Struct):
    constants: Floats2
    starts: Floats3  # (cell or 1, member, row)
    period: Floats
    commensurate: Codes
    settled: Floats
    equilibria: Floats3  # (cell, slot, species)
    invasion: Floats3
    stability: Codes2
    growth: Floats2  # of the fastest-growing disturbance
    focus: Ints  # the slot that orbits are likeliest to wind round, or -1
    probes: Codes2  # how many starts to try beside each
    confined: Codes  # probes that agree settle the fate of every start
    trap_slots: Ints2  # (cell, trap): its equilibrium, or -1
    trap_forms: Floats4


class Results(Struct):
    """Named as in the store. The cells whose regime is RETRY are to be done."""

    regime: Codes
    persistence: Floats
    survival: Floats2
    outcome: Codes2
    solver_steps: Ints
    attractor_kind: Codes2
    attractor_evidence: Codes2
    basin_fraction: Floats2
    period: Floats2
    lyapunov: Floats2
    return_rate: Floats2
    invasion_rate: Floats3
    attractor_persists: Codes3
    attractor_min: Floats3
    attractor_log10_min: Floats3
    attractor_max: Floats3
    attractor_mean: Floats3
    attractor_state: Floats3  # on it; no store holds this
    observable_mean: Floats3
    attractor_overflow: Codes
    extinction_time: Floats3  # these two have no cells unless they are wanted
    final_profile: Floats3  # (cell, member, row)


class Rota(Struct):
    stage: int
    first_cell: int
    end_cell: int
    taken: int = 0  # counts shifts. Threads start one apart, and each takes every `stride`-th.
    stride: int = 1
    leaders: int  # members in a cell's first shift
    followers: int  # its other shifts
    shift_size: int
    kept: list[Census]  # by cell and shift, if there are followers


class Search(Struct):
    integrator: Integrator
    watch: Watch
    members: list[Member]
    verification: Verification
    verify: Function  # cycles.floquet.verify_orbit
    observables: Function
    tolerance: float
    tight: float  # the tolerance for closing a cycle
    t_max: float
    max_steps: float
    probe: bool
    ordinary: bool  # no delays and no space: a point is the whole state, so orbits can be verified
    planar: bool  # and there are two species, and no forcing, events, counters or totals
    triggered: bool  # some event waits for a condition
    broken: bool  # some event's effect has a jump, so that a drift does not show where it leads
    ratios: bool  # the rates hold ratios of densities that may vanish
    thorough: bool  # the Lyapunov exponent itself is wanted, not only its sign
    stop: Ints
    cells: Cells
    results: Results
    rota: Rota
