"""A model's events as formulas of the lanes' coordinates, and the memory in which `events` works."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from sweep.kernels.steppers.batch import Batch
from sweep.kernels.steppers.events import INSTANT, TOGETHER, Events, Rule
from sweep.kernels.steppers.taylor_series import LEVEL_ROUNDING
from sweep.model.expression import TIME, ZERO, Expr, apply, state, substitute, symbol, where
from sweep.model.system import Event, branches, is_moving
from sweep.native.cpu import WIDTH
from sweep.native.emit import Formula
from sweep.native.libraries import Library, generated
from sweep.native.memory import Function, Struct, aligned
from sweep.structure.coordinates import Coordinates, spelled_out
from sweep.structure.forcing import follows_the_clock
from sweep.structure.rounding import magnitudes
from sweep.structure.species import DEAD

_TOLERANCE = symbol("tolerance")
_FAST = 1 + 1e-14  # conditions read a clock that is this fast, so that sin(t) > 0 holds on landing at 2 pi
_NEVER = 1e300


def event_formulas(coordinates: Coordinates) -> Library:
    """Each takes the rows of a `Batch` from `tolerance` to `y`."""

    def generate() -> tuple[dict[str, Formula], dict[str, int]]:
        states = [state(i) for i in range(len(coordinates.values))]
        values = dict(zip(states, spelled_out(coordinates.values), strict=True))
        outputs = {f"effect_{k}": _effect(event, coordinates) for k, event in enumerate(coordinates.events)}
        # Taylor's step follows a test to its last digits, and other steppers only to their tolerance.
        for series, blur in (True, ZERO), (False, _TOLERANCE):
            outputs[f"readings_{series}"] = [
                _truth(event.when, blur + LEVEL_ROUNDING, coordinates) if event.when else next_time(event)
                for event in coordinates.events
            ]
        return {
            name: Formula([_TOLERANCE, TIME, *states], coordinates.constants, substitute(out, values), lanes=True)
            for name, out in outputs.items()
        }, {}

    return generated(f"events {coordinates.key}", generate)


def _effect(event: Event, coordinates: Coordinates) -> list[Expr]:
    """New values, or the logarithms of factors; and then amounts."""
    effects = [
        where(x, apply("log", x), DEAD + (x - x)) if coordinates.logarithmic[i] else x  # x - x passes a NaN on
        for i, x in event.sets.items()
    ]
    return at_round_time([*effects, *event.adds.values()])


def at_round_time(effects: Sequence[Expr]) -> list[Expr]:
    """So many twelfths can round to either side of a season's end, which an event's effects may test for."""
    rounded = apply("floor", 1024 * TIME + 0.5) * (1 / 1024)
    now = where(apply("abs", TIME - rounded) - (_FAST - 1) * TIME, TIME, rounded)
    return substitute(effects, {TIME: now})


def next_time(event: Event) -> Expr:
    now, times = TIME * TOGETHER, []
    for first in (apply("max", time, INSTANT) for time in event.times):
        later = first + event.every * (apply("floor", (now - first) / event.every) + 1) if event.every else _NEVER
        times.append(where(first - now, first, later))
    return reduce(lambda a, b: apply("min", a, b), times)


def _truth(condition: Expr, blur: Expr, coordinates: Coordinates) -> Expr:
    """1 if it holds and 0 if not; or, within a state's error of its level, a number between, nearer to what an exact
    tie would give. So a state that only tends to the level never crosses it.
    """
    truth: dict[Expr, Expr] = {}
    for part in branches(condition):
        test, (above, below) = part.args[0], (truth.get(x) or where(apply("abs", x), 1, 0) for x in part.args[1:])
        inexact = is_moving(test, coordinates.system.rates) and not follows_the_clock(test)
        band = blur * magnitudes([test])[0] if inexact else ZERO
        truth[part] = where(test - band, above, where(test + band, 0.25 * above + 0.75 * below, below))
    return substitute([truth[condition]], {TIME: TIME * _FAST})[0]


def blank_events(coordinates: Coordinates, batch: Batch, series: bool, step: Function, stepper: Struct) -> Events:
    library, count = event_formulas(coordinates), len(coordinates.events)
    rules = [
        Rule(
            triggered=bool(event.when),
            effect=library[f"effect_{k}"],
            species=np.array([*event.sets], np.int64),
            observables=np.array([*event.adds], np.int64),
            **{name: aligned(WIDTH) for name in ("due", "last", "gap", "reference", "hastening")},
        )
        for k, event in enumerate(coordinates.events)
    ]
    return Events(
        batch=batch,
        step=step,
        stepper=stepper,
        series=series,
        rules=rules,
        earlier=aligned(count, WIDTH),
        effects=aligned(len(batch.y) + len(batch.amounts), WIDTH),
    )
