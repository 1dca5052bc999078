"""Whether one of sweep's points is the bifurcation that it is said to be."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from benchmarks.diagrams import connections, cycles
from benchmarks.diagrams.cycles import Line
from benchmarks.diagrams.flow import Flow

# A point may be this share of the window from the true curve. That is a hundred times what the manual promises.
DISTANCE = 1e-5
PERIOD_ERROR = 1e-3


@dataclass(frozen=True)
class Verdict:
    word: Literal["confirmed", "false", "abstained"]
    reason: str = ""
    of_attractor: bool = False


def of_cycle(flow: Flow, line: Line, kind: str, state: np.ndarray, period: float) -> Verdict:
    """The point is the line's origin, and the line crosses the curve."""
    if not (0 < period < np.inf and np.isfinite(state).all()):
        return Verdict("false", f"its period is {period:g} and its state {state}")
    if flow.forcing and abs(period / flow.forcing - round(period / flow.forcing)) > 1e-9:
        return Verdict("false", f"its period, {period:g}, is no multiple of the forcing's")
    guess, gap = cycles.guess_through(flow, line, flow.coordinates(state), period)
    if guess is None or not np.isfinite(guess.equations[1]).all():
        return Verdict("abstained", "the orbit escapes both forwards and backwards")
    # A canard magnifies the rounding of the stored state and parameters until one orbit says nothing of the cycle.
    growth = np.cumsum([0, *guess.segments[3], *guess.segments[3]])
    magnification = np.exp(min(100, (growth - np.minimum.accumulate(growth)).max()))
    doubt, note = "false", ""
    if magnification > 1e7:
        doubt, note = "abstained", f" (errors grow by {magnification:.0e})"
    elif not flow.forcing and 1e-7 < np.ptp(guess.nodes[:, guess.kept], axis=0).max() < 3e-3:
        doubt, note = "abstained", " (the cycle is too small for its multipliers to tell)"

    cycle = guess.closed()
    if cycle is None:
        return Verdict(doubt if gap > 1e-4 else "abstained", f"no cycle is found, and the gap is {gap:.1e}{note}")
    if cycle.repeats(within=1e-7):
        return Verdict("false", "it is an equilibrium, or a shorter cycle gone round twice")
    critical = cycles.critical_near(cycle, kind)
    if critical is None:
        invasions = f", and absent species grow by exp of {cycle.invasions}" if len(cycle.invasions) else ""
        return Verdict(doubt, f"the multipliers are {cycle.multipliers.round(5)}{invasions}{note}")
    if abs(critical.place) > DISTANCE:
        return Verdict(doubt, f"the bifurcation is {abs(critical.place):.1e} of the window away{note}")
    if abs(critical.period / period - 1) > PERIOD_ERROR:
        return Verdict(doubt, f"the period is {critical.period:.6g}, not {period:.6g}{note}")
    if gap > 1e-3:
        return Verdict(doubt, f"the orbit through its state has a gap of {gap:.1e}{note}")
    return Verdict("confirmed", of_attractor=critical.is_of_attractor(kind))


def of_connection(flow: Flow, line: Line, kind: str, state: np.ndarray) -> Verdict:
    if not flow.planar:
        return Verdict("abstained", "connections are judged only in the plane")
    saddles = connections.saddles(flow, line.origin, [flow.coordinates(state), *flow.equilibria(line.origin)])
    if not saddles:
        return Verdict("false", "there is no saddle")
    gaps_at, jumps = connections.gaps_along(flow, line, saddles), False
    changes = connections.sign_changes(gaps_at, -DISTANCE, DISTANCE, lambda meeting: meeting.kind == kind, finest=1e-10)
    for meetings, low, high in changes:
        for meeting in meetings:
            narrow = max(abs(gaps_at(end)[meeting]).max() for end in (low, high)) < 0.01
            if narrow or connections.zero_between(gaps_at, meeting, low, high) is not None:
                return Verdict("confirmed", of_attractor=meeting.closes_a_loop)
            jumps = True
    if jumps:
        return Verdict("abstained", "the split changes sign, but too steeply to tell a zero from a jump")
    # Beside a canard the split falls towards zero and the manifold escapes within a rounding error of the parameters.
    for near, far in (gaps_at(DISTANCE), gaps_at(-DISTANCE)), (gaps_at(-DISTANCE), gaps_at(DISTANCE)):
        for meeting, gap in gaps_at(0).items():
            escapes = meeting.kind == kind and meeting in near and meeting not in far
            if escapes and abs(gap).max() < 0.7 * abs(near[meeting]).max():
                return Verdict("abstained", "the split falls steeply, but a manifold escapes before its sign changes")
    least = min((abs(gap).max() for meeting, gap in gaps_at(0).items() if meeting.kind == kind), default=np.inf)
    if least == np.inf and any(meeting.kind == kind for end in (-DISTANCE, DISTANCE) for meeting in gaps_at(end)):
        return Verdict("abstained", "a manifold begins to escape just here, so the split has only one side")
    if least < 1e-9:
        return Verdict("abstained", "the split is within rounding of zero on both sides")
    if min(connections.slowness(flow, saddle, line.origin) for saddle in saddles) < 1e-3 and least == np.inf:
        return Verdict("abstained", "a saddle is too nearly degenerate for its manifolds to be followed")
    return Verdict("false", f"no split changes sign, and the least gap between manifolds is {least:.2g}")
