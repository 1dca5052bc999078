"""Where a job's members start: [initial] and [ensemble] together."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.job.draws import spread
from sweep.job.sobol import sobol_points
from sweep.job.space import Space, read_profile
from sweep.job.ties import Ties
from sweep.model.expression import Expr, apply, evaluate, number, parameter_columns, symbol, walk, where
from sweep.model.model import Start
from sweep.readers import limits
from sweep.readers.initial import AT_START, is_profile, names_in, read_start
from sweep.readers.model import Model
from sweep.readers.scope import Scope
from sweep.readers.tables import DECIMAL, as_flag, as_integer, as_table

KEYS = "members", "seed", "probe"
DEFAULT_MEMBERS = 16
SHARE = symbol("share")


@dataclass(frozen=True, eq=False)
class TiedStart:
    """A species' start, where it uses parameters."""

    graph: Expr  # of the parameters and of SHARE
    shares: np.ndarray  # each member's place in the range, or in the list
    ends: list[Expr]  # of the range; or the list's entries
    logarithmic: bool

    def values(self, parameters: np.ndarray, members: slice = slice(None)) -> np.ndarray:
        """From (cell, parameter) to what broadcasts to (cell, member)."""
        given = parameter_columns(parameters[:, None])
        return np.asarray(evaluate([self.graph], given | {SHARE: self.shares[members]})[0])


@dataclass(frozen=True, eq=False)
class Ensemble:
    initial: dict[str, Start]  # for every species whose start is not an axis
    starts: np.ndarray
    tied: dict[int, TiedStart]  # by species; `starts` has those too that are the same in every cell
    profiles: tuple[Expr, ...]
    seed: int
    probe: bool
    cautions: tuple[str, ...]


def read_ensemble(
    initial: object, ensemble: object, model: Model, ties: Ties, swept: Collection[str], space: Space | None
) -> Ensemble:
    entries = _read_initial(initial, model, swept, space)
    settings = as_table("ensemble", ensemble, KEYS)
    seed = as_integer("ensemble.seed", settings.get("seed", 0), 0, 2**63 - 1)
    profiles = tuple(read_profile(x, entries.get(x), model, space, ties.graphs) for x in model.species) if space else ()
    ranges = {name: entry for name, entry in entries.items() if isinstance(entry, dict) and "low" in entry}
    noisy = any(node.op == "noise" for node in walk(profiles))

    asked = as_integer("ensemble.members", settings["members"], 1, limits.MEMBERS) if "members" in settings else None
    members = _listed_members(entries) or (asked if ranges or noisy else 1) or (DEFAULT_MEMBERS if ranges else 1)
    cautions = []
    if asked not in (None, members):
        cautions.append(
            f"ensemble.members = {asked} has no effect: the starts are given one by one, and there are {members}. "
            "To sample starts, give ranges such as { low = 0.01, high = 10 } under [initial]."
        )

    starts = np.full((members, len(model.species)), np.nan)
    points = dict(zip(ranges, sobol_points(members, len(ranges), seed).T, strict=True))
    tied, moving = {}, {ties.graphs[name] for name in swept if name in ties.graphs}
    for i, name in enumerate(model.species):
        entry = entries.get(name)
        if names_in(f"initial.{name}", entry) and not (space and isinstance(entry, str)):
            tied[i] = _tied_start(f"initial.{name}", entry, ties.graphs, points.get(name, np.arange(members)))
            if moving.isdisjoint(walk(tied[i].ends)):
                starts[None, :, i] = tied[i].values(np.array([list(ties.parameters.values())]))
        elif name in ranges:
            low, high = ranges[name]["low"], ranges[name]["high"]
            starts[:, i] = np.clip(spread(points[name], low, high, "scale" in ranges[name]), low, high)
        elif isinstance(entry, float | list):
            starts[:, i] = entry
    starts.flags.writeable = False
    probe = as_flag("ensemble.probe", settings.get("probe", bool(ranges)))
    return Ensemble(entries, starts, tied, profiles, seed, probe, tuple(cautions))


def _read_initial(initial: object, model: Model, swept: Collection[str], space: Space | None) -> dict[str, Start]:
    given = model.initial | as_table("initial", initial, model.species, "species")
    entries = {}
    for name, signed in zip(model.species, model.system.signed, strict=True):
        own = AT_START.format(name)
        if model.initial.get(name) == own and (
            name in swept or not (isinstance(given[name], str) and given[name] == own)
        ):
            raise InputError(
                f"{'grid' if name in swept else 'initial'}.{name}: the model's formulas use the start of {name}, "
                f"which is therefore the parameter {own}. Set or sweep that in its place."
            )
        if name in swept:
            continue
        if name not in given and DECIMAL.fullmatch(model.table()["equations"][name]):
            raise InputError(
                f"{name} stands under [equations], so it is a species with a constant rate and no start. "
                "If it is a parameter, put the heading [parameters] above it. If not, start it under [initial]."
            )
        if name not in given:
            raise InputError(
                f"initial.{name}: the species has no start. Under [initial], write {name} = 1 or "
                f"{name} = {{ low = 0.01, high = 10 }}."
            )
        entry = entries[name] = read_start(f"initial.{name}", given[name], signed)
        if space is None and is_profile(f"initial.{name}", entry, model.parameters):
            raise InputError(
                f"initial.{name}: this is a profile in space, and the job has no [space]. "
                "Add one, or give a number, a formula of parameters, a list or a range."
            )
    return entries


def _listed_members(entries: dict[str, Start]) -> int | None:
    lengths = {name: len(entry) for name, entry in entries.items() if isinstance(entry, list)}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"initial: the lists differ in length ({found}). Give each one entry for each member.")
    return next(iter(lengths.values()), None)


def _tied_start(key: str, entry: Any, parameters: Mapping[str, Expr], shares: np.ndarray) -> TiedStart:
    scope = Scope(parameters, "A start may use parameters. Give a new one a value under [parameters] or [grid].")
    ranged = isinstance(entry, dict)
    written = [entry["low"], entry["high"]] if ranged else entry if isinstance(entry, list) else [entry]
    ends = [scope.graph(key, x) if isinstance(x, str) else number(x) for x in written]
    graph = ends[0]
    if ranged:
        low, high = apply("min", *ends), apply("max", *ends)
        graph = spread(SHARE, low, high, "scale" in entry)
        graph = apply("min", apply("max", graph, low), high)
    else:
        for k, end in enumerate(ends[1:]):
            graph = where(SHARE - k, end, graph)
    return TiedStart(graph, shares, ends, ranged and "scale" in entry)
