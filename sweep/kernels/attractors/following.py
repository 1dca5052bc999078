"""The loop: step every lane, look at them all at once, and attend to the few in which something has happened.

Routines that may decide a member return its attractor's number in the catalogue, a negative outcome, or GOING.
"""

import math

from sweep.kernels import tolerances as tol
from sweep.kernels.attractors.aperiodic import wander
from sweep.kernels.attractors.basins import approached_cycle, approached_point, awaits_event
from sweep.kernels.attractors.catalogue import reach_listed
from sweep.kernels.attractors.funnels import follow_spiral, skip_turns
from sweep.kernels.attractors.heteroclinic import glance, watch_for_saddles
from sweep.kernels.attractors.observation import end_kick, end_timing, judge_kick, observe_closing, observe_rest
from sweep.kernels.attractors.proposals import propose_cycle, propose_point
from sweep.kernels.attractors.records import (
    FOLLOWING,
    ORIGINAL,
    ROUNDS,
    TALLYING,
    TIMING,
    TWIN,
    WANDERING,
    Member,
    Search,
)
from sweep.kernels.attractors.returns import add_return, begin_turn, best_lag, choose_section, swing
from sweep.kernels.attractors.shifts import go_on
from sweep.kernels.attractors.tallies import take_tally
from sweep.kernels.attractors.twin import lose_twin, swap
from sweep.kernels.attractors.windows import close_window, open_window
from sweep.kernels.averages import add_jump, add_step
from sweep.kernels.steppers.advance import (
    BOTTOMLESS,
    DEEPER,
    GOING,
    ON_TIME,
    RETRY,
    UNRESOLVED,
    advance,
    looks_stiff,
    resolve_trouble,
)
from sweep.kernels.steppers.history import longest_delay
from sweep.kernels.steppers.polynomial import rise_through
from sweep.native.dialect import bits, broadcast, compiled, interrupted, larger, load, lowest_bit, smaller, store


@compiled
def search_attractors(search: Search) -> None:
    batch, watch = search.integrator.batch, search.watch
    batch.active = 0
    for lane in range(len(search.members)):
        go_on(search, search.members[lane], GOING)
        _schedule(search, search.members[lane])
    while batch.active and not interrupted(search.stop):
        trouble, crossed = advance(search.integrator), 0
        watch.profile[ROUNDS] += 1
        if watch.averages.lanes:
            add_step(watch.averages, batch)
        for row in range(len(batch.y)):
            y, level = load(batch.y[row]), load(watch.levels[row])
            store(watch.low[row], smaller(y, load(watch.low[row])))
            store(watch.high[row], larger(y, load(watch.high[row])))
            crossed |= bits((load(batch.polynomial[row, 0]) < level) & (y >= level))
        if batch.jumped & batch.active:
            crossed = _watch_jumps(search)
        due = bits((load(batch.steps) >= load(watch.due_steps)) | (load(batch.t) >= load(watch.due_time)))
        trapped = _trapped(search)
        waiting = (trouble | due | trapped | crossed | batch.deaths) & batch.active
        while waiting:
            lane = lowest_bit(waiting)
            waiting &= waiting - 1
            member = search.members[lane]
            if trapped >> lane & 1:
                trap = 0
                while not watch.inside[trap] >> lane & 1:
                    trap += 1
                status = reach_listed(search, member, search.cells.trap_slots[member.cell, trap])
            elif trouble >> lane & 1:
                status = _in_trouble(search, member)
            else:
                status = _attend(search, member, crossed >> lane & 1)
            if status != GOING:
                status = take_tally(search, member, status)
            if status != GOING:
                go_on(search, member, status)
            _schedule(search, member)
        batch.deaths = 0


@compiled
def _watch_jumps(search: Search) -> int:
    """Take in the near side of events. Returns the lanes that have returned to their sections, which no jump does."""
    batch, watch, crossed = search.integrator.batch, search.watch, 0
    for row in range(len(batch.y)):
        y, level = load(batch.before[row]), load(watch.levels[row])
        store(watch.low[row], smaller(y, load(watch.low[row])))
        store(watch.high[row], larger(y, load(watch.high[row])))
        crossed |= bits((load(batch.polynomial[row, 0]) < level) & (y >= level))
    lanes = batch.jumped & (batch.active if search.triggered else watch.averages.lanes)
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        member = search.members[lane]
        add_jump(watch.averages, batch, lane)
        if member.twin.holding != TWIN:
            member.window.triggers |= batch.triggers[lane]
            if member.returns.row >= len(batch.y) and batch.triggers[lane] >> (member.returns.row - len(batch.y)) & 1:
                crossed, member.returns.lingering = crossed | 1 << lane, batch.lingering[lane]
    return crossed


@compiled
def _trapped(search: Search) -> int:
    watch, values, trapped = search.watch, search.integrator.batch.values, 0
    for trap in range(search.cells.trap_slots.shape[1]):
        centre, form, level = watch.centres[trap], watch.forms[trap], broadcast(0.0)
        for i in range(len(centre)):
            store(watch.offsets[i], load(values[i]) - load(centre[i]))
            part = load(form[i, 0]) * load(watch.offsets[0])
            for j in range(1, i + 1):
                part += load(form[i, j]) * load(watch.offsets[j])
            level += part * load(watch.offsets[i])
        watch.inside[trap] = bits(level < 1)
        trapped |= watch.inside[trap]
    return trapped & watch.armed


@compiled
def _in_trouble(search: Search, member: Member) -> int:
    """A step went wrong. That is no fate of the member's if it befell the twin, or came of a kick."""
    status = resolve_trouble(search.integrator, member.lane)
    if status == GOING:
        return GOING if search.integrator.batch.steps[member.lane] < search.max_steps else UNRESOLVED
    if status != RETRY and status != DEEPER and member.twin.holding == TWIN:
        lose_twin(search, member)
        return GOING
    return end_kick(search, member, False) if member.kicked and not member.varied else status


@compiled
def _attend(search: Search, member: Member, crossed: int) -> int:
    batch, returns, lane = search.integrator.batch, member.returns, member.lane
    t, steps, period = batch.t[lane], batch.steps[lane], search.cells.period[member.cell]
    if steps >= search.max_steps:
        return UNRESOLVED
    if member.twin.holding == TWIN:
        if t >= member.twin.mark_time * ON_TIME:
            swap(search, member)
        return GOING
    if member.phase == TALLYING:
        return member.fate if t >= member.until * ON_TIME else GOING
    if member.phase == TIMING:
        if crossed and t > member.until - 2 * tol.PUNCTUAL * member.candidate.period:  # at the section's event
            member.until = t
        return end_timing(search, member) if t >= member.until * ON_TIME else GOING
    status, s = GOING, math.nan
    if period > 0 and t >= returns.turn * period * ON_TIME:
        returns.turn, s = math.floor(t / period + 0.5) + 1.0, batch.h[lane]
    elif crossed and returns.row >= len(batch.y):
        s = batch.h[lane]
    elif crossed:
        end = batch.before[returns.row, lane]
        s = rise_through(batch.polynomial[returns.row], lane, returns.level, batch.h[lane], end)
    if s >= 0 and t >= search.cells.settled[member.cell]:
        add_return(search, member, s)
        status = _judge_return(search, member)
    if status == GOING and member.visits.watching and steps >= member.visits.next_steps:
        status = glance(search, member)
    if status == GOING and member.phase != TIMING:
        if steps >= member.window.review_steps or t >= member.window.review_time:
            return _review(search, member)
        if member.twin.holding == ORIGINAL and steps >= member.twin.swap_steps and not batch.stalled[lane]:
            swap(search, member)
    return status


@compiled
def _judge_return(search: Search, member: Member) -> int:
    """Is it in the basin of a known attractor? If not, does it suggest a new one? If not, keep observing."""
    status = follow_spiral(search, member)
    begin_turn(member)
    if status != GOING or member.returns.count < 2 or (search.triggered and awaits_event(search, member)):
        return status
    status = judge_kick(search, member, True) if member.kicked else approached_cycle(search, member)
    if status != GOING or skip_turns(search, member):
        return status
    exact = member.refuted or not search.ordinary  # beside an unstable cycle there may be one of twice its period
    lag, gap = best_lag(member, tol.NOISE * (search.tight if exact else search.tolerance))
    status = propose_cycle(search, member, lag, gap)
    if status == GOING:
        status = observe_closing(search, member, lag, gap)
    # A twin would start beyond the level of an event with so small an effect.
    slight = search.triggered and swing(member, 1) < tol.SEPARATION_RANGE * tol.SEPARATION
    if status == GOING and member.phase != TIMING and not (slight and member.phase == FOLLOWING):
        status = wander(search, member, gap / lag)
    return status


@compiled
def _review(search: Search, member: Member) -> int:
    batch, window, lane = search.integrator.batch, member.window, member.lane
    t, steps, settled = batch.t[lane], batch.steps[lane], search.cells.settled[member.cell]
    window.stiff = window.stiff + 1 if looks_stiff(search.integrator, lane) else 0
    crawling = window.motion * tol.IMPLICIT_TURN < window.opened_steps
    if (
        window.stiff >= 2
        and steps > tol.FAIR_TRIAL
        and (crawling or steps > member.returns.last_steps + tol.IMPLICIT_TURN)
    ):
        return RETRY
    if settled == math.inf and steps > tol.UNSETTLED_STEPS:
        return UNRESOLVED
    shortest = 2 * max(search.cells.period[member.cell], longest_delay(batch.history, lane))
    if t - window.opened > max(shortest, tol.LEAST_WINDOW * t):
        close_window(search, member)
        status = _judge_window(search, member) if window.opened >= settled else GOING
        if status != GOING or window.first_step == steps:  # it is decided, or was kicked
            return status
        choose_section(search, member)
        watch_for_saddles(search, member)
        open_window(search, member)
    growth = (
        tol.WINDOW_GROWTH / 2 if window.closing else 1.0 if window.calm and not window.sinking else tol.WINDOW_GROWTH
    )
    window.review_steps = steps + max(tol.FIRST_REVIEW, growth * (steps - window.first_step))
    window.review_time = min(tol.WINDOW_TIME * t if t > 0 else math.inf, search.t_max)
    return UNRESOLVED if t >= search.t_max else GOING


@compiled
def _judge_window(search: Search, member: Member) -> int:
    """The same three questions as at a return, for a member that may be coming to rest."""
    window, batch = member.window, search.integrator.batch
    if search.triggered and awaits_event(search, member):
        return GOING
    status = judge_kick(search, member, False) if member.kicked else approached_point(search, member)
    if status == GOING:
        status = propose_point(search, member)
    if status == GOING:
        status = observe_rest(search, member)
    hopeless = window.calm >= tol.PATIENCE and not window.sinking
    for i in range(len(window.unit)):  # a logarithm that has come back from so far has no digits left
        deep = batch.species[i].logarithmic and window.low[i] < BOTTOMLESS
        hopeless |= deep and batch.y[i, member.lane] > (1 - tol.LEAST_WINDOW) * window.low[i]
    return UNRESOLVED if status == GOING and hopeless else status


@compiled
def _schedule(search: Search, member: Member) -> None:
    """Tell the loop what to look for next in this lane."""
    batch, watch, lane, twin = search.integrator.batch, search.watch, member.lane, member.twin
    bit, row = 1 << lane, -1
    period = search.cells.period[member.cell] if batch.active & bit else 0.0
    deadline = due_time = due_steps = math.inf
    if twin.holding == TWIN:
        deadline = twin.mark_time
    elif member.phase in (TIMING, TALLYING):
        deadline = member.until
    else:
        row, due_time, due_steps = member.returns.row, member.window.review_time, member.window.review_steps
        deadline = member.returns.turn * period if period > 0 else math.inf
        due_steps = min(due_steps, twin.swap_steps) if twin.holding == ORIGINAL else due_steps
        due_steps = min(due_steps, member.visits.next_steps) if member.visits.watching else due_steps
    batch.deadline[lane] = deadline
    watch.due_time[lane], watch.due_steps[lane] = min(due_time, deadline * ON_TIME), min(due_steps, search.max_steps)
    for other in range(len(watch.levels)):
        watch.levels[other, lane] = member.returns.level if other == row else math.nan
    watch.armed = watch.armed & ~bit | (0 if member.aside or member.kicked else bit)
    measuring = bit & batch.active if member.phase in (TIMING, WANDERING) else 0
    watch.averages.lanes = watch.averages.lanes & ~bit | measuring
    watch.averages.growth_lanes &= watch.averages.lanes
