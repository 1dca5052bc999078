"""One exact event among whole individuals, by Gillespie's (1977) direct method."""

import math
from functools import partial, reduce
from itertools import accumulate

from sweep.kernels.risk.clock import clocked_limits
from sweep.kernels.risk.path_rows import NEVER, PathRows
from sweep.kernels.risk.random_numbers import Stream
from sweep.model.expression import TIME, ZERO, Expr, apply, total, walk, where
from sweep.model.intervals import enclose
from sweep.structure.knots import time_to_knot

ROUNDING = 1e-9  # of the total rate: a rate that is zero but for rounding is not negative
_NARROWEST = 1e-12  # of the horizon: the window in which a rate's jump is left


def jump_step(rows: PathRows) -> list[Expr]:
    processes, stream = rows.model.noise.processes, Stream(rows.words)
    rates, changes = [process.rate for process in processes], dict[Expr, Expr]()
    limit, ceiling, observables = rows.deadline, total(rates), rows.model.system.observables
    if TIME in walk(observables):  # which are integrated by the midpoint rule
        longest = reduce(partial(apply, "min"), clocked_limits(rows, observables), rows.seasonal_step)
        limit = apply("min", rows.next_mark, TIME + longest)
    if TIME in walk(rates):
        limit, ceiling, changes[rows.own[0]] = _thinning(rows, rates, limit)
    arrival = TIME + rows.early(stream.exponential()) / apply("max", ceiling, 1e-300)
    now = apply("min", limit, arrival)
    rates = rows.at(rates, now, rows.values)
    sums = list(accumulate(rates))
    # The last term is NaN if a rate is not finite.
    sound = reduce(partial(apply, "min"), rates) + ROUNDING * (sums[-1] + 1 / rows.horizon) + (sums[-1] - sums[-1])
    drawn = where(apply("min", sound, limit - arrival), rows.early(stream.uniform()) * ceiling, math.inf)
    changes |= {TIME: now, rows.sound: sound}
    for i, count in enumerate(rows.values):
        step = ZERO
        for process, reach in zip(processes[::-1], sums[::-1], strict=True):
            step = where(reach - drawn, process.change.get(i, 0), step)
        changes[count] = count + step
    observed = rows.at(observables, 0.5 * (TIME + now), rows.values)
    changes |= {row: row + (now - TIME) * value for row, value in zip(rows.integrals, observed, strict=True)}
    return rows.step(changes, stream, [changes[x] - level for x, level in zip(rows.values, rows.levels, strict=True)])


def _thinning(rows: PathRows, rates: list[Expr], latest: Expr) -> tuple[Expr, Expr, Expr]:
    """The end of a window, a bound on the total rate within it, and the next window's length (Lewis and Shedler, 1979).

    Across a jump or a kink there is no bound. The path then waits while the window closes in on it.
    """
    (window,), timed = rows.own, {TIME}
    for node in walk(rates):
        timed.update([node] * bool(timed.intersection(node.args)))
    end, narrowest = apply("min", latest, TIME + window), _NARROWEST * rows.horizon
    if wait := time_to_knot(rates):
        end = apply("min", end, TIME + where(wait - narrowest, wait - 0.5 * narrowest, wait))
    box = {node: (node, ZERO) for node in walk(rates) if node not in timed}
    ((middle, radius),) = enclose([total(rates)], box | {TIME: (0.5 * (TIME + end), 0.5 * (end - TIME))})
    bounded, wide = NEVER - apply("abs", middle + radius), end - TIME - 2 * narrowest
    loose = apply("min", radius * window - 0.5, radius - 0.25 * middle)
    following = where(bounded, where(loose, 0.5, 1.5), where(wide, 0.4, 1)) * window
    limit = where(bounded, end, where(wide, TIME, end))
    following = apply("min", apply("max", following, narrowest), rows.horizon)
    return limit, where(bounded, middle + radius, total(rates)), following
