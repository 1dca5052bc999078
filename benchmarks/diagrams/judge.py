"""The faults of a diagram's drawings: curves that are false, missing or cut short."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.diagrams import cycles, verdicts
from benchmarks.diagrams.curves import Curve, Drawing, Window
from benchmarks.diagrams.cycles import Line
from benchmarks.diagrams.flow import Flow
from benchmarks.diagrams.jobs import Diagram
from benchmarks.diagrams.reference import Known
from benchmarks.diagrams.verdicts import Verdict

# Each curve is tried at these shares of its points. Its very ends are spared, as they are often degenerate.
SAMPLES = (0.03, 0.25, 0.5, 0.75, 0.97)


@dataclass
class Score:
    """Each list has an account of every fault of its sort."""

    confirmed: int = 0  # points
    excused: int = 0  # stretches of minor curves that one window has and another lacks
    false: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    cut_short: list[str] = field(default_factory=list)
    abstained: list[str] = field(default_factory=list)


class Judge:
    def __init__(self, diagram: Diagram, known: list[Known]) -> None:
        self.diagram, self.axes, self.known = diagram, list(diagram.axes), known
        self._flows: dict[tuple[str, ...], Flow] = {}  # by the settled species that are absent

    def score(self, drawings: list[Drawing]) -> Score:
        score = Score()
        for drawing in drawings:
            others = [other for other in drawings if other is not drawing]
            for curve in drawing.curves:
                self._try_curve(curve, drawing.window, others, score)
            self._look_for_known(drawing, score)
            name = drawing.window.name
            score.cut_short += [f"{name}: at {self._place(end)}" for end in drawing.cut_short]
            if drawing.incomplete and not drawing.cut_short:
                score.cut_short.append(f"{name}: marked incomplete, with no place")
        return score

    def _try_curve(self, curve: Curve, window: Window, others: list[Drawing], score: Score) -> None:
        """Judge the samples, and the middle of each stretch that another window lacks."""
        last = len(curve.at) - 1
        stretches = [(other, stretch) for other in others for stretch in _stretches_lacking(curve, other)]
        if not self._is_required(curve, window):
            score.excused += len(stretches)
            stretches = []
        points = {int(np.clip(round(share * last), min(1, last), max(last - 1, 0))) for share in SAMPLES}
        points |= {stretch[len(stretch) // 2] for _, stretch in stretches}
        found = {point: self._verdict(curve, point, window) for point in sorted(points)}

        score.confirmed += sum(verdict.word == "confirmed" for verdict in found.values())
        title = f"{window.name}: {curve.kind} of {last + 1} points, {self._span(curve.at)}"
        for word, accounts in ("false", score.false), ("abstained", score.abstained):
            if such := [point for point, verdict in found.items() if verdict.word == word]:
                point = such[len(such) // 2]
                example = f"At {self._place(curve.at[point])}{_period(curve.periods[point])}: {found[point].reason}"
                accounts.append(f"{title}; {len(such)} of {len(found)} tried. {example}")
        for other, stretch in stretches:
            middle = stretch[len(stretch) // 2]
            account = f"{other.window.name}: {curve.kind}{_period(curve.periods[middle])}"
            account += f", {self._span(curve.at[stretch])}, which the {window.name} window has"
            if found[middle].of_attractor:
                score.missing.append(account)
            elif found[middle].word == "abstained":
                score.abstained.append(f"{account}, may be missing")

    def _is_required(self, curve: Curve, window: Window) -> bool:
        """Chaos has endless periodic windows, so where it can occur only curves with a known point are required."""
        if not self.diagram.allows_chaos:
            return True
        return any(kind == curve.kind and curve.passes(at, period, window) for kind, at, period in self.known)

    def _verdict(self, curve: Curve, point: int, window: Window) -> Verdict:
        state, species = curve.states[point], list(self.diagram.equations)
        lacking = tuple(name for name in self.diagram.settled if state[species.index(name)] == 0)
        if lacking not in self._flows:
            self._flows[lacking] = Flow(replace(self.diagram, settled=self.diagram.settled | dict.fromkeys(lacking, 0)))
        flow = self._flows[lacking]

        def along(line: Line) -> Verdict:
            if curve.kind in cycles.KINDS:
                return verdicts.of_cycle(flow, line, curve.kind, state, curve.periods[point])
            return verdicts.of_connection(flow, line, curve.kind, state)

        # At a cusp the chord says little of the curve's direction, so a point gets a second chance at right angles.
        across, lengthwise = curve.lines_through(point, window)
        verdict = along(across)
        if verdict.word == "false" and (second := along(lengthwise)).word == "confirmed":
            verdict = second
        # A settled species invades any state that lacks it.
        return replace(verdict, of_attractor=False) if lacking else verdict

    def _look_for_known(self, drawing: Drawing, score: Score) -> None:
        lacking = defaultdict(list)
        for kind, at, period in self.known:
            if drawing.window.holds(at) and not drawing.has(kind, at, period):
                lacking[kind].append(self._place(at) + _period(period))
        for kind, places in lacking.items():
            examples = "; ".join(places[:: math.ceil(len(places) / 8)])
            score.missing.append(f"{drawing.window.name}: {kind} at {len(places)} known points, such as {examples}")

    def _place(self, at: np.ndarray) -> str:
        return ", ".join(f"{axis} = {value:.7g}" for axis, value in zip(self.axes, at, strict=True))

    def _span(self, at: np.ndarray) -> str:
        return "from ({:.6g}, {:.6g}) to ({:.6g}, {:.6g})".format(*at[0], *at[-1])


def _period(period: float) -> str:
    return f" (period {period:.5g})" if np.isfinite(period) else ""


def _stretches_lacking(curve: Curve, other: Drawing) -> list[np.ndarray]:
    """The runs of the curve's points that are in the other window, but on none of its curves."""
    points = zip(curve.at, curve.periods, strict=True)
    lacking = np.flatnonzero(
        [other.window.holds(at) and not other.has(curve.kind, at, period) for at, period in points]
    )
    runs = np.split(lacking, np.flatnonzero(np.diff(lacking) > 1) + 1)
    # Two windows may stop a little differently before a degenerate end, so an end alone is no disagreement.
    return [run for run in runs if len(run) > 1 or (len(run) == 1 and 0 < run[0] < len(curve.at) - 1)]
