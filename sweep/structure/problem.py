"""What integration needs to know of a system over ranges of its parameters, and of each cell in them."""

import math
from dataclasses import dataclass
from itertools import accumulate, combinations_with_replacement

import numpy as np

from sweep.model.expression import ONE, Expr, by_parameter, evaluate, parameter, parameter_columns, state, total, walk
from sweep.model.system import System
from sweep.structure.confinement import Confinement
from sweep.structure.coordinates import Coordinates
from sweep.structure.forcing import Forcing, find_forcing
from sweep.structure.ranges import Ranges, Starts, distinct_starts
from sweep.structure.species import Species
from sweep.structure.stage_classes import always_in_season
from sweep.structure.totals import Totals

# A jump in slope at t = 0 returns one derivative higher after each delay; the fifth no longer harms the stepper.
_ECHOES = 4
_MOST_STOPS = 64
# A start may exceed its species' scale by this factor. The region of `confinement` and the level at which a member
# has diverged both lie much further out.
_LARGEST_START = 1e3
_INSTANT = 1e-12  # of the shortest time in which a species changes


@dataclass(frozen=True)
class Cells:
    """Each array has the cell first."""

    parameters: np.ndarray
    constants: np.ndarray  # in the columns of `Problem.columns`
    starts: np.ndarray  # (cell, member, row). A single cell stands for all.
    forcing: Forcing


@dataclass(frozen=True)
class Options:
    tolerance: float
    threshold: float = 0.0  # a density that falls to this is extinct
    probe: bool = False  # whether further members start beside unstable equilibria
    places: int = 1  # spatial cells
    length: float | None = None  # of the line that they divide; None without space


class Problem:
    """Coordinates, exponents, totals and proofs, chosen once for all the ranges. `holds` says which cells they suit."""

    def __init__(
        self, system: System, ranges: Ranges, starts: Starts, options: Options, shallow: "Problem | None" = None
    ) -> None:
        self.deep = deep = shallow is not None
        spatial = options.length is not None
        self.totals: Totals = shallow.totals if shallow else Totals(system, ranges, starts, spatial)
        self.system, self.ranges, self.places = system, ranges, options.places
        self.ordinary = not (spatial or system.lags)
        self.tolerance, self.threshold = options.tolerance, options.threshold
        self.coordinates = Coordinates(system, self.places > 1, ranges.extremes(), deep)
        self.deeper: Problem | None = None  # for cells in which a linear density sinks into its error floor
        if not deep and any(self.coordinates.convertible):
            deeper = Problem(system, ranges, starts, options, self)
            self.deeper = deeper if deeper.coordinates.ratios.exact else None
        self.scale = starts.scale
        planar = self.coordinates.logarithmic == (True, True) and self.ordinary and not system.forced
        probed = planar and options.probe and not (deep or self.threshold or self.totals.count or system.events)
        self.confinement = Confinement(system, ranges, self.scale) if probed else None
        # A signed state may rest at zero, where no relative accuracy is to be had.
        self.error_floors = self.scale * np.where(system.signed, 1e-4, 1e-100)
        if self.places > 1:  # relative accuracy as a counter leaves zero would take steps so short as to pass for rest
            self.error_floors[list(system.counters)] += 1e-16 * self.scale[list(system.counters)]

        delays = [lag.args[0] for lag in system.lags]
        steady = [ONE if d.varies else d for d in system.diffusion]  # the stages work out those that vary
        exchange = [d * (options.places / options.length) ** 2 for d in steady] if options.length else []
        self._graphs = {"delays": delays, "stops": _echoes(delays), "exchange": exchange}
        lowest = ranges.low[None]
        swept = set(map(parameter, ranges.varying))
        exponents = [] if swept & set(walk(self.coordinates.exponents)) else self.coordinates.exponents
        self.fixed_exponents = evaluate(exponents, by_parameter(ranges.low))
        widths = {"constants": len(self.coordinates.constants)} | {name: len(x) for name, x in self._graphs.items()}
        widths["weights"] = self.totals.count * system.size
        widths |= {"landmarks": find_forcing(system, lowest, self.scale).landmarks.shape[1], "longest": 1}
        ends = accumulate(widths.values())
        self.columns = {name: slice(end - width, end) for (name, width), end in zip(widths.items(), ends, strict=True)}

    def holds(self, parameters: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Whether each cell may be solved as this problem, from (cell, parameter) and (cell, member, species).

        `confinement` is a shortcut that a cell can do without, and so it has a test of its own.
        """
        own = distinct_starts(starts)
        least = np.where(self.system.signed, -_LARGEST_START * self.scale, 0)
        # A member whose start is not finite fails in any problem.
        strays = (np.isfinite(own) & ((own < least) | (own > _LARGEST_START * self.scale))).any(axis=(1, 2))
        holds = self.ranges.contain(parameters) & ~strays & self.totals.holds(parameters, starts)
        for problem in filter(None, (self, self.deeper)):
            holds &= problem.coordinates.holds(parameters)
        return np.asarray(holds)

    def species(self, ceiling: float, restarts: bool) -> list[Species]:
        """With `restarts`, a density that sinks into its error floor calls for the deeper problem."""
        described = []
        for i, (scale, signed) in enumerate(zip(self.scale, self.system.signed, strict=True)):
            logarithmic, counter = self.coordinates.logarithmic[i], i in self.system.counters
            coordinate = math.log if logarithmic else float
            threshold = 0.0 if counter else self.threshold
            mortal = not signed and (threshold > 0 or not (logarithmic or self.places > 1))
            described.append(
                Species(
                    logarithmic=logarithmic,
                    signed=signed,
                    counter=counter,
                    switch=signed and i in self.system.switches,
                    convertible=bool(self.deeper) and self.coordinates.convertible[i] and restarts,
                    scale=scale,
                    error_floor=self.error_floors[i],
                    rare=coordinate(scale * 1e-5),
                    floor=coordinate(threshold) if mortal else -math.inf,
                    ceiling=1e300 if counter else coordinate(ceiling),
                )
            )
        return described

    def cells(self, parameters: np.ndarray, starts: np.ndarray) -> Cells:
        forcing = find_forcing(self.system, parameters, self.scale)
        given = parameter_columns(parameters)
        columns = self.coordinates.constant_values(parameters, self.error_floors)
        columns += evaluate([graph for graphs in self._graphs.values() for graph in graphs], given)
        columns += [*self.totals.weights(parameters).reshape(len(parameters), -1).T]
        columns += [*forcing.landmarks.T, forcing.longest_step]
        constants = np.empty((len(parameters), len(columns)))
        for j, column in enumerate(columns):
            constants[:, j] = column
        return Cells(parameters, constants, starts, forcing)

    def primed(self, cells: Cells) -> Cells:
        """Another problem's cells for this deep one. A class that starts empty gets its first instant's inflow."""
        starts = np.broadcast_to(cells.starts, (len(cells.parameters), *cells.starts.shape[1:])).copy()
        given = parameter_columns(cells.parameters[:, None])
        given |= {node: starts[..., node.value] for node in (*map(state, range(self.system.size)), *self.system.lags)}
        unstarted, in_season = starts == 0, always_in_season(self.system.rates)
        while (empty := (starts == 0) & ~np.array(self.system.signed)).any():
            rates = np.stack(np.broadcast_arrays(*evaluate(in_season, given), starts[..., 0])[:-1], axis=-1)
            with np.errstate(all="ignore"):
                fastest = np.fmax.reduce(np.abs(rates) / np.where(unstarted, self.scale, np.abs(starts)), axis=-1)
                inflow = _INSTANT * rates / fastest[..., None]
            if not (filled := empty & (inflow > 0)).any():
                break
            starts[filled] = inflow[filled]
        return self.cells(cells.parameters, starts)


def _echoes(delays: list[Expr]) -> list[Expr]:
    distinct = list(dict.fromkeys(delays))
    sums: list[Expr] = []
    for count in range(1, _ECHOES + 1):
        if count > 1 and len(sums) + math.comb(max(len(distinct) + count - 1, 0), count) > _MOST_STOPS:
            break
        sums += [total(some) for some in combinations_with_replacement(distinct, count)]
    return sums
