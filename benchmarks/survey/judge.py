"""Run a model through sweep's public interface, and compare each cell of the store with the reference."""

import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from scipy.linalg import null_space

import sweep
from benchmarks.survey.models import Textbook
from benchmarks.survey.reference import Fate, evaluate, follow, jacobian, log_rates

KINDS = {"equilibrium": "point", "neutral_cycle": "cycle", "quasiperiodic": "aperiodic", "chaotic": "aperiodic"}
REGIMES = {"point": "stable_coexistence", "cycle": "oscillating_coexistence"}
UNDECIDED = ("unresolved", "failed", "pending")
PATIENCE = 40  # times the usual run


@dataclass
class Score:
    cells: int = 0
    members: int = 0
    abstained: int = 0  # members of which the reference is unsure
    wrong: list[str] = field(default_factory=list)  # an account of each such cell
    undecided: list[str] = field(default_factory=list)


def job_tables(model: Textbook, grid: dict[str, list[float]], starts: np.ndarray) -> dict:
    return {
        "model": {"equations": model.equations | model.counters, "parameters": {a: v[0] for a, v in grid.items()}},
        "grid": grid,
        "initial": dict(zip(model.equations, starts.T.tolist(), strict=True)) | dict.fromkeys(model.counters, 0),
        "ensemble": {"probe": True},
        "output": {"compute": ["attractors"], "attractor_slots": 8},
    }


def run(model: Textbook, grid: dict[str, list[float]], starts: np.ndarray) -> xr.Dataset:
    job = job_tables(model, grid, starts)
    with tempfile.TemporaryDirectory() as folder:
        return sweep.run(job, out=f"{folder}/survey.zarr", workers=1, progress=False).load()


def words(variable: xr.DataArray) -> list[str]:
    """What each code means. A member's outcome may be a slot's number instead."""
    meanings = dict(zip(variable.flag_values, variable.flag_meanings.split(), strict=True))
    return [meanings.get(code, str(code)) for code in variable.values.ravel().tolist()]


def stored(model: Textbook, cell: xr.Dataset) -> list[Fate]:
    """The cell's attractors, by slot. Counters come last among the species, and are left out."""
    n, found = len(model.equations), []
    for slot, kind in enumerate(words(cell.attractor_kind)):
        if kind != "none":
            alive = tuple(cell.attractor_persists.values[slot, :n].astype(bool).tolist())
            swing = cell.attractor_max.values[slot, :n] - cell.attractor_min.values[slot, :n]
            mean = cell.attractor_mean.values[slot, :n]
            found.append(Fate(KINDS.get(kind, kind), alive, mean, swing, float(cell.period.values[slot])))
    return found


def describe(fate: Fate | None) -> str:
    if fate is None:
        return "unsure"
    text = f"{fate.kind} {''.join('+' if alive else '0' for alive in fate.alive)}"
    text += "" if fate.mean is None else f", means {numbers(fate.mean)}"
    return text + (f", period {fate.period:.8g}" if np.isfinite(fate.period) else "")


def numbers(values: np.ndarray) -> str:
    return " ".join(f"{value:.7g}" for value in values)


def member_faults(model: Textbook, cell: xr.Dataset, slot: int, said: Fate, true: Fate, own: bool) -> Iterator[str]:
    """`own` is whether the slot's figures should be this member's, and not merely cover them."""
    n = len(model.equations)
    if said.alive != true.alive:
        yield "species"
    elif said.kind != true.kind:
        yield "kind"
    elif true.kind == "heteroclinic":
        if not np.isnan(said.mean).all():
            yield "means of a heteroclinic cycle"
    elif not own:
        least, most = cell.attractor_min.values[slot, :n], cell.attractor_max.values[slot, :n]
        if not ((least - true.margin() <= true.mean) & (true.mean <= most + true.margin())).all():
            yield "extremes"
    else:
        if not (abs(said.mean - true.mean) <= true.margin()).all():
            yield "means"
        if true.kind == "cycle":
            if not abs(said.period - true.period) <= (1e-9 if model.forcing else 1e-4) * true.period:
                yield "period"
            if not (abs(said.swing - true.swing) <= 0.05 * true.swing + true.margin()).all():
                yield "extremes"
        for i, (name, rate) in enumerate(zip(model.counters, true.counted, strict=True)):
            observed = cell.observable_mean.to_pandas()[f"{name}_rate"][slot] if "observable_mean" in cell else 0
            if rate > 0 and cell.attractor_mean.values[slot, n + i] != np.inf:
                yield f"mean of {name}"
            if not abs(observed - rate) <= 2e-3 * rate + 1e-7:
                yield f"{name}_rate"


def point_faults(model: Textbook, values: tuple, cell: xr.Dataset, slot: int, point: Fate) -> Iterator[str]:
    """Check a stored equilibrium by the equations alone, so also one that only a probe reached."""
    if model.forcing or model.family or "tau" in model.axes or not any(point.alive):
        return
    matrix = jacobian(model, values, point.mean)
    if not (abs(evaluate(model.equations, model, values, point.mean)) <= 1e-4 * abs(matrix) @ point.mean + 1e-9).all():
        yield "not an equilibrium"
    within = null_space(np.ones((1, len(matrix)))) if model.closed else np.eye(len(matrix))
    leading = np.linalg.eigvals(within.T @ matrix @ within).real.max()
    if leading > 1e-6:
        yield f"unstable, at rate {leading:.6g}"
    if "return_rate" in cell:
        if not np.isclose(said := cell.return_rate.values[slot], -leading, rtol=1e-4, atol=1e-7):
            yield f"return_rate {said:.6g}, not {-leading:.6g}"
        for i, name in enumerate(model.equations):
            said, alone = cell.invasion_rate.values[slot, i], not np.delete(matrix[i], i).any()
            expected = np.nan if point.alive[i] else matrix[i, i]
            if (point.alive[i] or alone) and not np.isclose(said, expected, rtol=1e-4, atol=1e-7, equal_nan=True):
                yield f"invasion_rate of {name} {said:.6g}, not {expected:.6g}"


def regime_of(attractors: list[Fate]) -> str:
    if len(attractors) != 1:
        return "multistable"
    kind, alive = attractors[0].kind, attractors[0].alive
    return REGIMES.get(kind, "aperiodic_coexistence") if all(alive) else "partial" if any(alive) else "extinction"


def cell_faults(model: Textbook, values: tuple, cell: xr.Dataset, truth: list[Fate | None]) -> Iterator[str]:
    attractors, slots, outcomes = stored(model, cell), cell.outcome.values.tolist(), words(cell.outcome)
    spread = model.family or (model.closed and not model.total)  # one attractor's members may end apart
    known = [member for member, true in enumerate(truth) if true and outcomes[member] not in UNDECIDED]
    for member in known:
        true, slot = truth[member], slots[member]
        if slot >= 0 and true.kind != "diverged":
            own = not spread or (member == 0 and not model.family)
            for fault in member_faults(model, cell, slot, attractors[slot], true, own):
                yield f"member {member}: {fault}"
        elif outcomes[member] != true.kind:
            yield f"member {member}: kind"

    for a, b in itertools.combinations([member for member in known if slots[member] >= 0], 2):
        alike = truth[a].matches(truth[b], np.inf if spread else 0.1)
        if alike and slots[a] != slots[b]:
            yield f"members {a} and {b} are on one attractor"
        if not spread and slots[a] == slots[b] and not truth[a].matches(truth[b], 3):
            yield f"members {a} and {b} are on different attractors"

    for slot, said in enumerate(attractors):
        if said.kind == "point":
            yield from (f"slot {slot}: {fault}" for fault in point_faults(model, values, cell, slot, said))
        if slot not in slots and any(said.matches(other, np.inf if spread else 0.1) for other in attractors[:slot]):
            yield f"slot {slot} repeats another"

    # The attractors have been checked, so the regime and the persistence need only follow from them.
    (regime,) = words(cell.regime)
    if regime not in UNDECIDED and regime != ("diverged" if "diverged" in outcomes else regime_of(attractors)):
        yield "regime"
    if min(slots) >= 0 and not np.isclose(cell.persistence, np.mean([all(attractors[s].alive) for s in slots])):
        yield "persistence"


def second_opinions(
    model: Textbook, values: tuple, cell: xr.Dataset, starts: np.ndarray, truth: list[Fate | None]
) -> list[Fate | None]:
    """Chaos may be a transient that outlasts scipy's run. If the store ends it, scipy runs again for far longer."""
    attractors, slots, revised = stored(model, cell), cell.outcome.values.tolist(), list(truth)
    for member, (slot, true) in enumerate(zip(slots, truth, strict=True)):
        if true and true.kind == "aperiodic" and slot >= 0 and attractors[slot].kind != "aperiodic":
            patient = replace(model, samples=PATIENCE * model.samples)
            revised[member] = follow(patient, log_rates(model), values, starts[member])
    return revised


def judge(model: Textbook, store: xr.Dataset, starts: np.ndarray, truth: dict[tuple, list[Fate | None]]) -> Score:
    score = Score()
    for values, members in truth.items():
        where = dict(zip(model.axes, values, strict=True))
        cell = store.sel(where)
        members = second_opinions(model, values, cell, starts, members)
        score.cells += 1
        score.members += len(members)
        score.abstained += sum(fate is None for fate in members)
        faults = list(cell_faults(model, values, cell, members))
        (regime,), outcomes = words(cell.regime), words(cell.outcome)
        if faults or set(UNDECIDED) & {regime, *outcomes}:
            lines = [f"{', '.join(f'{axis} = {value}' for axis, value in where.items())} is {regime}", *faults]
            for member, fate in enumerate(members):
                lines.append(f"{member} from {numbers(starts[member])}: {outcomes[member]}; scipy: {describe(fate)}")
            lines += [f"slot {slot} is {describe(fate)}" for slot, fate in enumerate(stored(model, cell))]
            (score.wrong if faults else score.undecided).append("\n    ".join(lines))
    return score
