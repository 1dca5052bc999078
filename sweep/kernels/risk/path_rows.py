"""All that a path is, as rows of numbers with a symbol each. Every formula takes these rows and gives them anew."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

from sweep.job.risk import RISK_TIMES
from sweep.kernels.risk.random_numbers import WORDS, Stream
from sweep.model.expression import TIME, Expr, apply, parameter, state, substitute, symbol, where
from sweep.model.model import CheckedModel

NEVER = 1e300  # a time; or negated, the level of a species that cannot be lost, or not again
# The first rows, which the species follow. Unless MARGIN is above zero, the path needs attention;
# unless SOUND is, it has failed.
CLOCK, DEADLINE, STEPS_LEFT, MARGIN, SOUND, FIRST_SPECIES = range(6)
Changes = dict[Expr, Expr]


class PathRows:
    def __init__(self, model: CheckedModel, logarithmic: Sequence[bool], own: int, totals: int = 0) -> None:
        """`own` is how many further rows the method wants."""
        self.model, self.logarithmic = model, logarithmic
        system = model.system

        def rows(family: str, count: int) -> list[Expr]:
            return [symbol(family, k) for k in range(count)]

        self.deadline, self.steps_left, self.margin, self.sound = rows("path", 4)
        self.values = [state(i) for i in range(system.size)]
        self.coordinates = rows("coordinate", system.size)  # the logarithms, where those are used
        self.levels = rows("level", system.size)  # in coordinates. An Ito step raises one to NEVER on reaching it.
        self.due = rows("due", len(system.events))  # the time of each event's next turn
        self.held = rows("held", len(system.events))  # whether its condition held
        self.integrals = rows("integral", len(system.observables))
        self.own, self.words = rows("own", own), rows("word", WORDS)
        self.all = [TIME, self.deadline, self.steps_left, self.margin, self.sound, *self.values, *self.coordinates]
        self.all += [*self.levels, *self.due, *self.held, *self.integrals, *self.own, *self.words]
        self._draws: Changes = {}
        # A cell's further constants, after its parameters. The seasonal step is infinite unless something repeats.
        self.horizon, self.step_scale, self.seasonal_step, *self.scale = (
            parameter(system.parameter_count + k) for k in range(3 + system.size)
        )
        first = system.parameter_count + 3 + system.size
        self.weights = [[parameter(first + k * system.size + i) for i in range(system.size)] for k in range(totals)]

    @property
    def next_mark(self) -> Expr:
        """The deadline, or the next of the times for which risks are stored if that is sooner."""
        mark = (apply("floor", TIME * (RISK_TIMES / self.horizon) + 1e-9) + 1) * (self.horizon / RISK_TIMES)
        return where(self.deadline - mark * (1 + 1e-12), mark, self.deadline)

    def early(self, draw: Expr) -> Expr:
        """A random number that the step before has drawn, so that the processor can work on both at once."""
        self.all.append(symbol("drawn", len(self._draws)))
        self._draws[self.all[-1]] = draw
        return self.all[-1]

    def span(self, rows: Sequence[Expr]) -> slice:
        first = self.all.index(rows[0]) if rows else 0
        return slice(first, first + len(rows))

    def at(self, graphs: Sequence[Expr], time: Expr, values: Sequence[Expr]) -> list[Expr]:
        return substitute(graphs, {TIME: time, **dict(zip(self.values, values, strict=True))})

    def outputs(self, changes: Mapping[Expr, Expr], stream: Stream) -> list[Expr]:
        changes = {**changes, **dict(zip(self.words, stream.words, strict=True))}
        return [changes.get(row, row) for row in self.all]

    def step(self, changes: Changes, stream: Stream, margins: Sequence[Expr]) -> list[Expr]:
        """A method's changes, and what any step does: it watches the events' conditions, and gives the least margin."""
        now, values = changes[TIME], [changes[x] for x in self.values]
        changes = changes | self._draws | {self.steps_left: self.steps_left - 1}
        margins = [changes[self.sound], self.deadline - now, changes[self.steps_left], *margins]
        for event, due, held in zip(self.model.system.events, self.due, self.held, strict=True):
            if event.when:
                (changes[held],) = self.at([event.when], now, values)
                changes[due] = where(changes[held] - held, 0, due)
                margins.append(changes[due])
        return self.outputs(changes | {self.margin: reduce(partial(apply, "min"), margins)}, stream)
