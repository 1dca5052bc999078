"""The Taylor stepper: the generated step of `taylor_series`, cut short where the series cannot be trusted."""

from sweep.kernels.steppers.batch import Batch
from sweep.kernels.steppers.polynomial import first_crossing, reach, values_at
from sweep.native.dialect import bits, compiled, larger, load, lowest_bit, select, store
from sweep.native.memory import Floats, Function, Struct

_MOST_CUTS = 100  # of one step, whose first length may be vast


class Taylor(Struct):
    batch: Batch
    series: Function
    checked: bool  # the model has a defect to look at
    defect: Function


@compiled
def taylor_step(stepper: Taylor) -> None:
    batch = stepper.batch
    stepper.series(batch.limit, batch.constants, batch.t)
    if len(batch.polynomial) > len(batch.y):
        _stop_at_switches(batch)
    # A very rare species leaves no mark on the series, so let it climb only half the way back in one step.
    i = 0
    while i < len(batch.y):
        species, start = batch.species[i], load(batch.polynomial[i, 0])
        i += 1
        if species.logarithmic:
            rise, allowed = load(batch.y[i - 1]) - start, larger(0.5 * (species.rare - start), 3.0)
            hasty = (rise > allowed) & (load(batch.h) > 0)
            if bits(hasty) & batch.active:
                store(batch.limit, load(batch.h) * select(hasty, larger(0.9 * allowed / rise, 0.1), 1.0))
                _shorten(batch, batch.limit)
                i = 0
    if stepper.checked:
        _cut_to_defect(stepper)


@compiled
def _cut_to_defect(stepper: Taylor) -> None:
    batch = stepper.batch
    for _ in range(_MOST_CUTS):
        stepper.defect(batch.tolerance, batch.constants, batch.limit)
        defect = load(batch.limit)
        if not bits(defect > 1) & batch.active:
            return
        shorter = load(batch.h) * select(defect > 1e6, 0.25, 0.7)
        store(batch.pace, select(defect > 1, shorter, load(batch.pace)))
        store(batch.limit, select(defect > 1, shorter, load(batch.h)))
        _shorten(batch, batch.limit)


@compiled
def _shorten(batch: Batch, shorter: Floats) -> None:
    h = load(shorter)
    cut = h < load(batch.h)
    for row in range(len(batch.y)):
        store(batch.y[row], select(cut, values_at(batch.polynomial[row], h), load(batch.y[row])))
    store(batch.h, h)
    store(batch.t, load(batch.began) + h)


@compiled
def _stop_at_switches(batch: Batch) -> None:
    """End the step just past the first change of branch, so that the next one starts on the other side."""
    h, found = load(batch.h), False
    store(batch.limit, h)
    for row in range(len(batch.y), len(batch.polynomial)):
        test = batch.polynomial[row]
        near = bits(abs(load(test[0])) < reach(test, h)) & batch.active
        while near:
            lane = lowest_bit(near)
            near &= near - 1
            s = first_crossing(test, lane, 0.0, 1.0 if test[0, lane] > 0 else -1.0, batch.limit[lane])
            if s < batch.limit[lane]:
                # Far enough to change the test by more than its rounding, and the time by more than its own.
                unhurried = min(batch.h[lane], 10 * (batch.began[lane] + s) + 1e-3 * min(batch.h[lane], 1.0))
                batch.limit[lane] = min(s + 1e-12 * unhurried + 4e-16 * (batch.began[lane] + s), batch.limit[lane])
                found = True
    if found:
        _shorten(batch, batch.limit)
