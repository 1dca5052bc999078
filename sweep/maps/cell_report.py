"""All that a store holds about one cell, in words."""

import numpy as np

from sweep.flags import AttractorKind, EquilibriumKind, Evidence, Regime, RiskStatus
from sweep.maps import phrases, risks
from sweep.maps.stored_results import SEARCH, Results
from sweep.messages import printable
from sweep.model.expression import evaluate
from sweep.store.cautions import HETEROCLINIC, UNFINISHED_PATHS, unresolved_advice

_MOST_EIGENVALUES = 6
_EVIDENCE = {
    Evidence.VERIFIED: "verified: it attracts, by its eigenvalues or multipliers",
    Evidence.OBSERVED: "observed: members were seen to stay on it",
}
_SEARCHES = {
    "complete": "the list is complete",
    "searched": "found by a search",
    "failed": "the search failed",
    "continuum": "some form a line or surface, for which one arbitrary point stands",
}


def cell_report(cell: Results) -> list[str]:
    ties, settings = cell.ties, cell.settings
    values = ties.parameters | settings
    known = {ties.graphs[name]: values[name] for name in ties.parameters}
    lines = [f"Cell: {phrases.place(cell.fixed, 8) or 'the only one'}", f"Model: {cell.model['name']}"]
    groups = {
        "Row": {name: value for name, value in settings.items() if name not in cell.fixed},
        "Other parameters": {name: value for name, value in values.items() if name not in settings},
        "Tied parameters": {name: float(evaluate([ties.graphs[name]], known)[0]) for name in ties.texts},
    }
    lines += [f"{title}: {phrases.place(group, 8)}" for title, group in groups.items() if group]
    if cell.has("risk"):
        lines += ["", *_risks(cell)]
    if cell.has("attractors"):
        lines += ["", *_ensemble(cell)]
    if cell.has("equilibria"):
        lines += ["", *_equilibria(cell)]
    if cell.has("trajectories"):
        lines += ["", *_samples(cell)]
    return [printable(line) for line in lines]


def _state(cell: Results, values: np.ndarray) -> str:
    """A counter that has no value to give is left out."""
    parts = zip(cell.species, values, cell.counters, strict=True)
    return phrases.place({name: x for name, x, counter in parts if np.isfinite(x) or not counter}, 8)


def _risks(cell: Results) -> list[str]:
    status, (horizon, paths) = RiskStatus(int(cell["risk_status"])), (cell.job["risk"][x] for x in ("horizon", "paths"))
    if status != RiskStatus.COMPLETE:
        return [f"Risk: {status.name.lower()}. {UNFINISHED_PATHS.get(status.name.lower(), '')}".strip()]

    def share(risk: np.ndarray) -> str:
        return "{:.4g} (95 % interval {:.4g} to {:.4g})".format(float(risk), *risks.interval(risk, paths))

    lines = [f"Risk of losing any species by time {horizon:g}, in {paths:,} paths: {share(cell['collapse_risk'])}"]
    for k, name in enumerate(cell.species):
        lost = f"risk {share(cell['extinction_risk'][k])}; " * (name in cell.job["risk"]["threshold"])
        lines.append(f"  {name}: {lost}at the end, mean {cell['final_mean'][k]:.6g} and sd {cell['final_sd'][k]:.6g}")
    names = cell.model.get("observables", ())
    return lines + [f"  mean {name} {cell['path_observable_mean'][k]:.6g}" for k, name in enumerate(names)]


def _ensemble(cell: Results) -> list[str]:
    regime, outcome = Regime(int(cell["regime"])), cell["outcome"]
    if regime == Regime.PENDING:
        return ["Regime: pending. This cell has not been computed yet; running the job again goes on to it."]
    lines = [f"Regime: {regime.name.lower()}"]
    if np.isfinite(cell["persistence"]):
        lines.append(
            f"Every species persists from {round(cell['persistence'] * len(outcome))} of {len(outcome)} starts."
        )
    for code, meaning in phrases.FATES.items():
        if count := int((outcome == code).sum()):
            lines.append(f"{meaning.capitalize()}: {count} of {len(outcome)} starts.")
    if regime == Regime.UNRESOLVED:
        limits = cell.job["solver"]
        lines.append(unresolved_advice(bool(cell["solver_steps"] >= limits["max_steps"]), "t_max" in limits))
    for slot in np.flatnonzero(cell["attractor_kind"] != AttractorKind.NONE):
        lines += _attractor(cell, int(slot))
    if cell["attractor_overflow"]:
        lines.append("There are more attractors than slots. Raise output.attractor_slots to list them all.")
    if "extinction_time" in cell.ds:
        for name, times in zip(cell.species, cell["extinction_time"].T, strict=True):
            if (finite := times[np.isfinite(times)]).size:
                span = " to ".join(dict.fromkeys(f"{time:.8g}" for time in (finite.min(), finite.max())))
                lines.append(f"{name} reaches zero from {finite.size} of {len(times)} starts, at time {span}.")
    return lines


def _attractor(cell: Results, slot: int) -> list[str]:
    kind, count = cell["attractor_kind"][slot], int((cell["outcome"] == slot).sum())
    name = phrases.attractor_name(kind, cell.persists[slot], cell.species)
    reached = f"from {count} of {len(cell['outcome'])} starts" if count else "only by a probe"
    lines = [f"Attractor {slot}: {name}, reached {reached}"]
    if kind == AttractorKind.HETEROCLINIC:
        lines.append(f"  {HETEROCLINIC}")
    unbounded = cell.counters & np.isinf(cell["attractor_max"][slot])
    if kind == AttractorKind.EQUILIBRIUM:
        lines.append(f"  {_state(cell, cell['attractor_mean'][slot])}")
    else:
        for k in np.flatnonzero(~unbounded):
            low, high, mean, depth = (cell[f"attractor_{x}"][slot, k] for x in ("min", "max", "mean", "log10_min"))
            least = f"10^{depth:.8g}" if low < 1e-300 and np.isfinite(depth) else f"{low:.8g}"
            lines.append(
                f"  {cell.species[k]} from {least} to {high:.8g}" + f", mean {mean:.8g}" * (not np.isnan(mean))
            )
    lines += [f"  {cell.species[k]} is a counter, and grows without bound" for k in np.flatnonzero(unbounded)]
    measures = {"period": cell["period"][slot], "largest Lyapunov exponent": cell["lyapunov"][slot]}
    measures |= {f"mean {name}": cell["observable_mean"][slot, k] for k, name in enumerate(cell.observables)}
    lines += [f"  {name} {value + 0.0:.8g}" for name, value in measures.items() if np.isfinite(value)]
    return lines + (_verdict(cell, slot) if cell.holds("attractor_evidence") else [])


def _verdict(cell: Results, slot: int) -> list[str]:
    """How firmly the attractor holds, and how that is known."""
    lines = []
    if not np.isnan(rate := cell.newer("return_rate")[slot]):
        remark = " (superstable)" if rate == np.inf else " (neutral)" if rate == 0 else ""
        lines.append(f"  return rate {rate + 0.0:.8g}{remark}")
    for name, rate in zip(cell.species, cell.newer("invasion_rate")[slot], strict=True):
        if not np.isnan(rate):
            lines.append(
                f"  invasion rate of {name} {rate + 0.0:.8g}" + " (it would grow if introduced)" * int(rate > 0)
            )
    evidence = _EVIDENCE.get(cell.newer("attractor_evidence")[slot])
    return lines + [f"  {evidence}"] * bool(evidence)


def _equilibria(cell: Results) -> list[str]:
    search = int(cell["equilibrium_search"])
    if search == SEARCH["pending"]:
        return ["Equilibria: pending."]
    quality = next(_SEARCHES[word] for word, code in SEARCH.items() if code == search)
    slots = np.flatnonzero(~np.isnan(cell.equilibria).any(-1))
    lines = [f"Equilibria: {len(slots)} ({quality})"]
    for slot in slots:
        kind = phrases.equilibrium_name(cell["equilibrium_kind"][slot])
        lines.append(f"  {'unclassified' if kind == 'none' else kind} at {_state(cell, cell['equilibria'][slot])}")
        if roots := _eigenvalues(cell, int(slot)):
            lines.append(
                f"    eigenvalues {', '.join(roots[:_MOST_EIGENVALUES])}{', ...' * (len(roots) > _MOST_EIGENVALUES)}"
            )
        if "turing_mode" in cell.ds and np.isfinite(cell["turing_mode"][slot]):
            mode, growth = cell["turing_mode"][slot], cell["turing_growth"][slot]
            lines.append(f"    fastest spatial mode {mode:.0f}, with growth rate {growth:.6g}")
    if cell["equilibrium_overflow"]:
        lines.append("There are more equilibria than slots. Raise output.equilibrium_slots to list them all.")
    return lines


def _eigenvalues(cell: Results, slot: int) -> list[str]:
    """A complex pair is one entry."""
    real, imag = cell["eigenvalue_real"][slot], cell["eigenvalue_imag"][slot]
    if cell["equilibrium_kind"][slot] == EquilibriumKind.NONHYPERBOLIC:  # so that rounding is not read as a sign
        real = np.where(np.abs(real) <= 1e-13 * np.fmax.reduce(np.hypot(real, imag)), 0.0, real)
    return [f"{a:.6g} ± {b:.6g}i" if b else f"{a:.6g}" for a, b in zip(real, imag, strict=True) if b >= 0]


def _samples(cell: Results) -> list[str]:
    last = cell["trajectory"][cell.member, -1]
    subject = "Spatial mean of member" if last.ndim > 1 else "Member"
    last = last.mean(-1) if last.ndim > 1 else last
    status = phrases.SAMPLE_STATUS[int(cell["trajectory_status"][cell.member])]
    state = status.replace("_", " ") if np.isnan(last).all() else _state(cell, last)
    return [f"{subject} {cell.member} at time {cell['time'][-1]:g}: {state}"]
