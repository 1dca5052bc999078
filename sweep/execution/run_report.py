"""What a run did, and the words for it."""

import math
from collections import Counter
from dataclasses import dataclass, field

from sweep.errors import InputError
from sweep.execution import amounts
from sweep.execution.parts import Result
from sweep.execution.plan import Plan
from sweep.flags import Regime
from sweep.maps import phrases
from sweep.maps.unexplained_edges import unexplained_edges
from sweep.store.cautions import HETEROCLINIC, UNFINISHED_PATHS, USUAL_RISK, unresolved_advice
from sweep.store.snapshot import Snapshot
from sweep.store.store import BIFURCATIONS

MOST_LISTED = 10
_MOST_PLACES = 4

_SPREAD_STARTS = (
    "The paths start all over the ranges under [initial], and a poor start may lose a species even without noise.\n"
    "For the risk to given populations, write their numbers there, with probe = true under [ensemble]."
)
_CAUTIONS = {
    "heteroclinic": "In {} there is a heteroclinic cycle. " + HETEROCLINIC,
    "failed": "In {} the equations gave no finite value. Look at one with `sweep inspect`.",
    "piled_up": "In {} events pile up without end. Have each event move the state well away from its condition.",
    **{f"risk_status {word}": "In {} the risk is not known. " + advice for word, advice in UNFINISHED_PATHS.items()},
    "attractor_overflow": "In {} there were more attractors than slots. Raise output.attractor_slots.",
    "equilibrium_overflow": "In {} there were more equilibria than slots. Raise output.equilibrium_slots.",
    "equilibrium_search failed": "In {} the search for equilibria failed; see equilibrium_search.",
    "equilibrium_search continuum": "In {} a line or surface of equilibria is listed as one of its points.",
}


@dataclass
class Report:
    plan: Plan
    kept: int = 0  # parts that an earlier run finished
    computed: int = 0
    cells: int = 0  # in both
    tally: Counter[str] = field(default_factory=Counter)
    failed: int = 0
    errors: list[str] = field(default_factory=list)
    interruption: str | None = None  # "interrupted" or "cancelled"
    seconds: float = 0.0
    setbacks: Counter[str] = field(default_factory=Counter)  # errors after which something was tried again
    cleared: bool = False  # whether the store that was to be overwritten has gone

    @property
    def complete(self) -> bool:
        return self.kept + self.computed == len(self.plan.store.parts())

    def count(self, part: int, tally: dict[str, int]) -> None:
        self.cells += self.plan.store.cells(part)
        self.tally.update(tally)

    def add(self, result: Result) -> None:
        if result.error is None:
            self.computed += 1
            self.count(result.part, result.tally)
        elif result.fatal:
            self.errors.append(f"The run could not go on: {result.error}.")
        else:
            self.failed += 1
            if self.failed <= MOST_LISTED:
                self.errors.append(f"{self._name(result.part)} kept failing: {result.error}")

    def summary(self) -> str:
        """Each regime's share of the grid, and whatever a reader of the map should be wary of."""
        job, total = self.plan.job, self.plan.store.layout.tiling.total
        grid = " x ".join(map(str, job.shape)) + " cells" if total > 1 else "1 cell"
        took = amounts.duration(self.seconds) if self.computed or not self.complete else "already finished"
        lines = [f"{job.name}: {grid}, {amounts.counted(job.members, 'member')}, {took}"]
        counts = {regime.name.lower(): self.tally[regime.name.lower()] for regime in Regime}
        counts["pending"] += total - self.cells
        for word, count in counts.items():
            if count:
                share = "<0.01" if count < total / 10_000 else f"{100 * count / total:.2f}"
                lines.append(f"  {word.replace('_', ' '):24}{share:>7} %  {count:>{len(f'{total:,}')},}")
        if job.risk and (known := self.tally["risk_status complete"]):
            lines.append(
                f"The risk of losing a species by time {job.risk.horizon:g} is over {100 * USUAL_RISK:g} % in "
                f"{self.tally['at_risk']:,} of {amounts.counted(known, 'cell')}, from {job.risk.paths:,} paths in each."
            )
            if self.tally["at_risk"] and any(isinstance(x, dict) for x in job.stored_table()["initial"].values()):
                lines.append(_SPREAD_STARTS)
        if job.space and counts["stable_coexistence"]:
            lines.append("Stable coexistence includes stationary patterns. The map `attractors` tells them apart.")
        if counts["unresolved"]:
            cells = amounts.counted(counts["unresolved"], "cell")
            lines.append(f"{cells} could not be decided. Look at one with `sweep inspect --why`.")
            lines.append(unresolved_advice(self.tally["out_of_steps"] > 0, math.isfinite(job.t_max)))
        for key, text in _CAUTIONS.items():
            if (count := self.tally[key] - self.tally["piled_up"] * (key == "failed")) > 0:
                lines.append(text.format(amounts.counted(count, "cell")))
        words = "diverged", "unresolved", "failed", "piled_up"
        endings = {word.replace("_", " "): self.tally[f"trajectory_status {word}"] for word in words}
        if short := ", ".join(f"{count:,} {word}" for word, count in endings.items() if count):
            lines.append(f"Some trajectories end before the last time ({short}); see trajectory_status.")
        if self.plan.store.layout.has_bifurcations:
            lines += [*self._cut_short(), *self._edges()]
        if self.setbacks:
            lines.append(f"The run tried again after {amounts.counted(self.setbacks.total(), 'error')}:")
            lines += _few([f"{text} ({count:,})" for text, count in self.setbacks.most_common()], "kind")
        return "\n".join(lines)

    def _cut_short(self) -> list[str]:
        if ends := list(dict.fromkeys(map(phrases.place, self.plan.store.bifurcation_mark().cut_short))):
            return ["Bifurcation curves were cut short, so parts may be missing beyond:", *_few(ends)]
        incomplete = "Some bifurcation curves could not be followed to their ends, so parts may be missing."
        return [incomplete] if self.tally["bifurcation_incomplete"] else []

    def _edges(self) -> list[str]:
        """Where the map changes and no curve says why."""
        job, lines = self.plan.job, []
        if job.space or job.model.system.lags:
            lines.append(f"Bifurcations of cycles are not followed {'in space' if job.space else 'with delays'}.")
        elif job.model.system.triggered:
            lines.append("Bifurcations of cycles are not followed through events with a condition.")
        if not self.complete or "attractors" not in job.compute:
            return lines
        try:
            edges = unexplained_edges(job, Snapshot(self.plan.store.folder.location).read)
        except (InputError, OSError) as error:
            return [*lines, f"The map's edges could not be compared with its curves: {error}"]
        if edges.pairs:
            pairs = amounts.counted(edges.pairs, "pair")
            lines.append(f"Attractors differ in {pairs} of neighbouring cells with no bifurcation between them.")
            lines.append("Either one was missed, or the starts reach an attractor on one side only:")
            lines += _few([f"{phrases.ranges(stretch.ranges)} ({stretch.pairs:,})" for stretch in edges.stretches])
        if edges.aperiodic:
            lines.append("Edges into and within chaos or quasiperiodic motion have no curves, as expected.")
        return lines

    def shortfall(self) -> str:
        """Why the store is not complete, and how to go on."""
        store = self.plan.store
        lines = [f"{self.interruption.capitalize()}."] if self.interruption else []
        lines += self.errors
        if self.failed > MOST_LISTED:
            lines.append(f"{amounts.counted(self.failed - MOST_LISTED, 'more tile')} failed too.")
        if self.plan.overwrite and not self.cleared:
            return "\n".join([*lines, f"{store.folder.label} may be partly removed. Run the same command again."])
        lines.append(f"Finished tiles are kept in {store.folder.label}.")
        if self.cells:
            lines[-1] = f"{self.cells:,} of {store.layout.tiling.total:,} cells are safe in {store.folder.label}."
        lines[-1] += f" To resume, run the same job again{', without --overwrite' * self.plan.overwrite}."
        return "\n".join(lines)

    def _name(self, part: int) -> str:
        if part == BIFURCATIONS:
            return "The search for bifurcations"
        region = self.plan.store.layout.tiling.region(part)
        spans = [
            f"{axis.name} = {axis.values[span][0]:g} to {axis.values[span][-1]:g}"
            for axis, span in zip(self.plan.job.axes, region, strict=True)
        ]
        return f"Tile {part}" + f" ({', '.join(spans)})" * bool(spans)


def _few(places: list[str], noun: str = "place") -> list[str]:
    more = len(places) - _MOST_PLACES
    rest = [f"and {amounts.counted(more, 'more ' + noun)}"] if more > 0 else []
    return [f"  {place}" for place in places[:_MOST_PLACES] + rest]
