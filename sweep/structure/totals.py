"""The weighted totals of species that a model keeps constant, such as S + I + R or a replicator's sum of shares.

The rates are multiplied out, and a conserved total is a linear relation among their coefficients, which each cell
finds for itself. Plain sums that this cannot show to be constant are tried at sample states.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from sweep.model.expression import (
    ONE,
    ZERO,
    Expr,
    by_parameter,
    evaluate,
    number,
    parameter_columns,
    rebuild,
    rewrite,
    state,
    symbol,
    walk,
    where,
)
from sweep.model.polynomials import coefficients
from sweep.model.system import System
from sweep.structure.ranges import Ranges, Starts, distinct_starts
from sweep.structure.rounding import magnitudes

_CANCELLED = 1e-14  # of its terms: a sum below this is rounding
_SAME = 1e-12  # weights, or values on an axis, that differ by less than this share are one number
_TYPED = 1e-5  # shares typed to six digits miss their sum by less than this
_SAMPLES = 32
_DECADES = 6  # either side of the starts: samples spread so far that a small leak leads in some
_PROBED_CELLS = 256
_MOST_MARKS = 12  # in one range; a large model has so many that only 0 and 1 are tried between its listed values
_FIRST_ROWS = 16  # of a table, which are tried whether or not they meet a mark
_BLOCK = 512  # cells at a time, which bounds the memory
_ARITHMETIC = "add", "sub", "mul", "div", "neg"
_LOW_POWERS = range(-4, 5)


class Totals:
    """A total is either *conserved*, at any value, or *held*: kept only at the one level at which all members start.

    A total that relaxes to its level at a constant rate, as in a chemostat, is neither. Counters are in no total.
    """

    def __init__(self, system: System, ranges: Ranges, starts: Starts, spatial: bool = False) -> None:
        self.size, self.count = system.size, 0
        self._live = [i for i in range(system.size) if i not in system.counters]
        self._starts, self._likely = starts, np.zeros((0, len(self._live)), bool)
        if spatial or len(self._live) < 2:
            return
        self._rates = _with_free_switches([_with_jumps(system, i) for i in self._live])
        self._table = _without_leaking(coefficients(self._rates))
        entries = [entry for row in self._table for entry in row]
        self._entries, self._sampled = ([*graphs, *magnitudes(graphs)] for graphs in (entries, self._rates))
        sizes, random = starts.sizes[self._live], np.random.default_rng(0)
        self._shares = random.uniform(0.1, 1, (_SAMPLES, len(sizes)))
        self._states = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self._states = self._states * 10 ** random.uniform(-_DECADES, _DECADES, self._shares.shape)
        self._free = {x: random.uniform(0.1, 1, _SAMPLES) for x in walk(self._rates) if x.op == "free"}

        self._supports = self._likely = _likely_supports(self._rates, self._live)
        rows, _, needed = self._find(_special_cells(ranges))
        self._supports = self._supports[needed]
        self.count = int(rows.any(axis=2).sum(axis=1).max())

    def holds(self, parameters: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Whether each cell's own starts, as (cell, member, species), hold the totals that the expected ones do."""
        holds = np.ones(len(parameters), bool)
        if not len(self._likely):
            return holds
        expected = self._expected_starts(parameters)
        # Nothing is held that involves a start which was not expected, whatever that turns out to be.
        starts = np.where(np.isnan(expected[:, :1]), np.nan, distinct_starts(starts))
        if starts.shape[1] == expected.shape[1] and ((starts == expected) | np.isnan(expected)).all():
            return holds
        for first in range(0, len(parameters), _BLOCK):
            block = slice(first, first + _BLOCK)
            both = [own[block] if len(own) > 1 else own for own in (starts, expected)]
            for support in self._likely:
                own, usual = (self._held_level(parameters[block], support, x) for x in both)
                holds[block] &= np.isclose(own, usual, rtol=_SAME, atol=0, equal_nan=True)
        return holds

    def weights(self, parameters: np.ndarray) -> np.ndarray:
        """(cell, total, species). A cell that has fewer totals than `count` ends with rows of zeros."""
        return self.describe(parameters)[0]

    def levels(self, parameters: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """(cell, member, total) for starts of (cell, member, species). A held total has its exact level, which a
        start may miss by as much as its typed digits.
        """
        return _levels(*self.describe(parameters), starts)

    def planes(self, parameters: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """(cell, total, species + 1): the weights, and then the first member's level."""
        weights, held = self.describe(parameters)
        return np.concatenate([weights, _levels(weights, held, starts[:, :1]).swapaxes(1, 2)], axis=2)

    def describe(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights, and as (cell, total) the level of each held total, with NaN for the others."""
        weights = np.zeros((len(parameters), self.count, self.size))
        held = np.full(weights.shape[:2], np.nan)
        for first in range(0, len(parameters) if self.count else 0, _BLOCK):
            block = slice(first, first + _BLOCK)
            rows, levels, _ = self._find(parameters[block])
            weights[block][..., self._live], held[block] = rows[:, : self.count], levels[:, : self.count]
        return weights, held

    def graphs(self, typical: np.ndarray) -> list[list[Expr]]:
        """Rows like those of `planes`, as smooth functions of the parameters around a typical cell's."""
        if not self.count:
            return []
        n, cell = len(self._live), typical[None]
        (relations,), (pivots,) = self._relations(cell)
        table = np.array([*self._table, *np.where(np.eye(n), ONE, ZERO)])  # type: ignore[call-overload]
        for j in np.flatnonzero(pivots >= 0):
            table[:, j + 1 :] -= np.outer(table[:, j], table[pivots[j], j + 1 :] / table[pivots[j], j])
        # As a number, a whole weight stays defined where the coefficients that gave it vanish.
        rows = [
            ([number(w) if w.is_integer() else graph for w, graph in zip(row, table[-n:, j], strict=True)], np.nan)
            for j, row in enumerate(_rounded(relations))
            if row.any()
        ]
        (sums,), (held,), _ = self._find(cell)
        rows += [(list(map(number, sums[k])), held[k]) for k in range(len(rows), n) if sums[k].any()]
        planes, start = [], self._starts.first
        for row, level in rows:
            weights = dict(zip(self._live, row, strict=True))
            started = sum((w * start[i] for i, w in weights.items()), ZERO)
            planes.append([weights.get(i, ZERO) for i in range(self.size)])
            # Where the starts move with the parameters, a held level goes with them.
            (there,) = evaluate([started], by_parameter(typical))
            kept = number(level) if started.op == "number" else started * (level / there)
            planes[-1].append(started if np.isnan(level) else kept)
        return planes

    def _find(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's rows of weights and their held levels, and which of the supports gave a row anywhere."""
        rows = self._relations(parameters)[0]
        rows = _tidied(np.take_along_axis(rows, np.argsort(~rows.any(axis=2), kind="stable")[..., None], axis=1))
        levels, needed = np.full(rows.shape[:2], np.nan), np.zeros(len(self._supports), bool)
        rates, terms = self._sample(parameters, self._states) if len(needed) else np.zeros((2, 0))
        starts = self._expected_starts(parameters)
        for k, support in enumerate(self._supports):
            moving = (np.abs(rates) > _CANCELLED * terms)[..., support].max(axis=1).all(axis=1)
            conserved = _is_still(rates[..., support].sum(axis=2), terms[..., support].sum(axis=2))
            level = np.where(conserved, np.nan, self._held_level(parameters, support, starts))
            (cell,) = np.nonzero(moving & (conserved | np.isfinite(level)))
            stacked = np.concatenate([rows[cell], np.broadcast_to(support, rows[cell, :1].shape)], axis=1)
            stacked /= np.abs(stacked).max(axis=2, keepdims=True) + 1e-300
            known = np.sum(rows.any(axis=2), axis=1)
            cell = cell[np.linalg.matrix_rank(stacked, rtol=_SAME) > known[cell]] if len(cell) else cell
            rows[cell, known[cell]], levels[cell, known[cell]], needed[k] = support, level[cell], len(cell) > 0
        return rows, levels, needed

    def _relations(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(cell, j, species): the relation that gives rate j by earlier ones, or zeros. And (cell, j): the monomial
        that was its pivot, or -1.

        Elimination carries a bound on each entry's rounding, so that what counts as zero depends on no units.
        """
        cells, n = len(parameters), len(self._live)
        given = parameter_columns(parameters)
        table = np.array([np.broadcast_to(x, cells) for x in evaluate(self._entries, given)])
        table = np.moveaxis(table.reshape(2, -1, n, cells), 3, 1)
        finite = np.isfinite(table).all(axis=(0, 2, 3))[:, None, None]
        identity = np.broadcast_to(np.eye(n), (2, cells, n, n))
        values, terms = np.concatenate([np.where(finite, table, 0), identity], axis=2)
        pivots, cell = np.full((cells, n), -1), np.arange(cells)
        with np.errstate(all="ignore"):
            for j in range(n):
                values[np.abs(values) <= _CANCELLED * terms] = 0
                doubt = np.where(values != 0, terms / np.abs(values), 0)[:, :-n, j:]
                row = np.where(doubt[..., 0] > 0, doubt.sum(axis=2), np.inf).argmin(axis=1)
                pivot, doubt = values[cell, row, j, None], doubt[cell, row]
                factor = np.where(pivot != 0, values[cell, row, j + 1 :] / pivot, 0)[:, None]
                spread = np.abs(values[..., j, None]) * (doubt[:, :1] + doubt[:, 1:])[:, None]
                terms[..., j + 1 :] += np.abs(factor) * (terms[..., j, None] + spread)
                values[..., j + 1 :] -= factor * values[..., j, None]
                pivots[:, j] = np.where(pivot[:, 0] != 0, row, -1)
        rows = values[:, -n:].swapaxes(1, 2)
        related = (pivots < 0) & (np.count_nonzero(rows, axis=2) > 1)  # a state that never changes is no total
        return np.where(related[..., None], rows, 0), pivots

    def _sample(self, parameters: np.ndarray, states: np.ndarray, chosen: np.ndarray | bool = True) -> np.ndarray:
        """The rates, and the sizes of their terms, each as (cell, sample, chosen species)."""
        graphs = list(compress(self._sampled, np.resize(chosen, len(self._sampled))))
        given = self._free | parameter_columns(parameters[:, None])
        given |= {state(i): states[..., k] for k, i in enumerate(self._live)}
        values = [np.broadcast_to(value, (len(parameters), _SAMPLES)) for value in evaluate(graphs, given)]
        return np.stack(np.split(np.stack(values, axis=-1), 2, axis=-1))

    def _expected_starts(self, parameters: np.ndarray) -> np.ndarray:
        """(cell, member, species). A single cell stands for all."""
        return self._starts.at(parameters if self._starts.tied else parameters[:1])

    def _held_level(self, parameters: np.ndarray, support: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """In each cell, the level near the starts at which the sum of these species stands still, or NaN."""
        started = starts[..., np.array(self._live)[support]].sum(axis=2)
        if not (np.ptp(started, axis=1) < 2 * _TYPED * started[:, 0]).any():
            return np.full(len(parameters), np.nan)
        shares = self._shares / self._shares[:, support].sum(axis=1, keepdims=True)

        def flow(level: np.ndarray) -> np.ndarray:
            """The sum's rate and the size of its terms, each as (cell, sample)."""
            states = np.where(support, shares * level[..., None], self._states)
            return np.sum(self._sample(parameters, states, support), axis=-1)

        level = np.zeros((len(parameters), 1)) + started[:, :1]
        with np.errstate(all="ignore"):
            rate, terms = flow(level)
            if not (np.abs(rate) <= np.sqrt(_TYPED) * terms).all(axis=1).any():  # the usual way out
                return np.full(len(parameters), np.nan)
            slope = (flow(level * (1 + _TYPED)) - flow(level * (1 - _TYPED)))[0] / (2 * _TYPED * level)
            clearest = np.nan_to_num(np.abs(slope) / terms).argmax(axis=1)[:, None]
            for _ in range(3):  # Newton's method
                level = level - np.take_along_axis(flow(level)[0] / slope, clearest, axis=1)
            level = _rounded(level)
            (above, below), blur = np.stack([flow(1.5 * level), flow(0.5 * level)], axis=1)
            usual = np.take_along_axis(below, blur.sum(axis=0).argmin(axis=1)[:, None], axis=1)
            relaxes = (usual[:, 0] > 0) & _is_still(np.abs(above + usual) + np.abs(below - usual), 2 * blur.sum(axis=0))
            near = (np.abs(level - started) <= _TYPED * level).all(axis=1)
            return np.where(_is_still(*flow(level)) & near & ~relaxes, level[:, 0], np.nan)


def _without_leaking(table: list[list[Expr]]) -> list[list[Expr]]:
    """A rate that alone has some monomial, in every cell, is in no total. Its other entries then only cost time."""
    leaks = {}
    for k, row in enumerate(table):
        own = [j for j, entry in enumerate(row) if entry is not ZERO]
        if len(own) == 1 and row[own[0]].op == "number":
            leaks[own[0]] = k
    rows = [[entry if leaks.get(j, k) == k else ZERO for j, entry in enumerate(row)] for k, row in enumerate(table)]
    return [row for row in rows if any(entry is not ZERO for entry in row)] or rows[:1]


def _is_still(rate: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.asarray(((np.abs(rate) <= _CANCELLED * terms) & np.isfinite(terms)).all(axis=1))


def _levels(weights: np.ndarray, held: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(held[:, None]), (weights[:, None] * starts[:, :, None]).sum(axis=-1), held[:, None])


def _with_jumps(system: System, i: int) -> Expr:
    """A species' rate, as if each event went on at some rate of its own. A total must outlast them all."""
    jumps = [symbol("event", k) * (x.sets[i] - state(i)) for k, x in enumerate(system.events) if i in x.sets]
    return sum(jumps, system.rates[i])


def _with_free_switches(rates: Sequence[Expr]) -> list[Expr]:
    """With time, delayed values, functions and the choices of branches as variables of their own.

    A total must hold whatever these are. So a leak counts though it opens only briefly, or past a far threshold.
    """
    free: dict[Expr, Expr] = {}

    def variable(node: Expr) -> Expr:
        return free.setdefault(node, symbol("free", len(free)))

    def rule(node: Expr, args: list[Expr]) -> Expr:
        low_power = node.op == "pow" and node.args[1].op == "number" and node.args[1].value in _LOW_POWERS
        if not node.varies or node.op in (*_ARITHMETIC, "state") or low_power:
            return rebuild(node, args)
        if node.op == "where" and not args[0].varies:
            return rebuild(node, args)
        if node.op in ("where", "min", "max"):
            # Branches on the same test go the same way.
            choice = variable(where(node.args[0], 1, 0) if node.op == "where" else node)
            return choice * args[-2] + (1 - choice) * args[-1]
        return variable(node)

    return rewrite(rates, rule)


def _special_cells(ranges: Ranges) -> np.ndarray:
    """(cell, parameter), with each parameter at an end, in the middle, or at a *mark*, where a leak may close: at 0,
    at 1, or at the value of another parameter, as when births match deaths.

    Half of the cells keep to the values that the ranges list, so that the marks between those do not crowd them out.
    """
    random, marks = np.random.default_rng(0), np.unique([0, 1, *ranges.low, *ranges.high])
    cells = np.tile(ranges.low, (2 * _PROBED_CELLS, 1))
    for j in ranges.varying:
        values, inside = ranges.values[j], marks[(ranges.low[j] <= marks) & (marks <= ranges.high[j])]
        nearest = values[[np.abs(values - mark).argmin() for mark in inside]]
        met = np.isclose(nearest, inside, _SAME, 0)
        listed = np.unique([values[np.abs(values).argmin()], values[len(values) // 2], *nearest[met]])
        between = inside[~met & (np.isin(inside, (0, 1)) | (len(inside) <= _MOST_MARKS))]
        cells[:_PROBED_CELLS, j] = random.choice(listed, _PROBED_CELLS)
        cells[_PROBED_CELLS:, j] = random.choice([*listed, *between], _PROBED_CELLS)
    for table in ranges.tables:
        length = len(next(iter(table.values())))
        rows = np.union1d(_unlike_rows(list(table.values()), list(marks)), np.arange(min(length, _FIRST_ROWS)))
        cells = np.resize(cells, (max(len(rows), len(cells)), cells.shape[1]))
        rows = random.permutation(np.resize(rows, len(cells)))
        for j, column in table.items():
            cells[:, j] = column[rows]
    return np.unique(cells, axis=0) if cells.size else cells[:1]


def _unlike_rows(columns: list[np.ndarray], marks: list[float]) -> np.ndarray:
    """One row for each pattern of entries that equal a mark or one another."""
    patterns, random = np.zeros(len(columns[0]), np.uint32), np.random.default_rng(0)
    for k, column in enumerate(columns):
        for other in [*set(marks), *columns[:k]]:
            patterns[column == other] ^= random.integers(2**32, dtype=np.uint32)
    return np.unique(patterns, return_index=True)[1][: 16 * _PROBED_CELLS]


def _likely_supports(rates: Sequence[Expr], species: list[int]) -> np.ndarray:
    """Smallest first: all species, those whose rates share a term (a mean fitness), and those in a plain sum."""
    sharing: dict[Expr, set[int]] = {}
    for i, rate in zip(species, rates, strict=True):
        for node in walk([rate]):
            if node.varies and node.args:
                sharing.setdefault(node, set()).add(i)
    summed = {state(i): {i} for i in species}
    for node in walk(rates):
        if node.op == "add" and all(arg in summed for arg in node.args):
            summed[node] = summed[node.args[0]] | summed[node.args[1]]
    groups = {tuple(i in group for i in species) for group in (set(species), *sharing.values(), *summed.values())}
    return np.array(sorted((row for row in groups if sum(row) > 1), key=lambda row: (sum(row), row)))


def _tidied(rows: np.ndarray) -> np.ndarray:
    """With negative weights cleared by adding other totals, where that can be done, and a first weight of 1."""
    count = rows.any(axis=2).sum(axis=1).max()
    with np.errstate(all="ignore"):
        for r, s in [(r, s) for r in range(count) for s in range(count) if r != s] * 2:
            row, other = rows[:, r], rows[:, s]
            share = np.where(other > 0, -row / other, 0).max(axis=1, keepdims=True).clip(min=0)
            added = row + share * other * (other >= 0).all(axis=1, keepdims=True)
            rows[:, r] = np.where(np.abs(added) > _SAME * np.abs(row), added, 0)
        first = np.take_along_axis(rows, (rows != 0).argmax(axis=2)[..., None], axis=2)
    return _rounded(rows / np.where(first != 0, first, 1))


def _rounded(rows: np.ndarray) -> np.ndarray:
    return np.where(np.abs(rows - rows.round()) <= _SAME * np.abs(rows), rows.round(), rows) + 0.0
