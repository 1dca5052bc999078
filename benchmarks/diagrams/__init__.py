"""Classic two-parameter diagrams, whose curves of cycles and connections are judged by independent shooting.

A curve is false if, at one of five points, no such bifurcation lies within 1e-5 of the window (verdicts.py). It is
missing if a window lacks a known point (scan.py), or a stretch of an attractor's curve that another window has
(judge.py). The judge abstains on canards, and on connections outside the plane. auto.py times AUTO-07p on the curves.
"""

from collections import Counter
from collections.abc import Sequence

from benchmarks.diagrams import curves, reference
from benchmarks.diagrams.jobs import DIAGRAMS, WINDOWS
from benchmarks.diagrams.judge import Judge

COLUMNS = ("curves", "confirmed", "known", "false", "missing", "cut short", "abstained", "excused")
ROW = "{:28}" + "{:>10}" * (len(COLUMNS) + 1)


def judge_diagrams(names: Sequence[str], windows: Sequence[str] = WINDOWS) -> bool:
    """Print the score, and return whether there is no fault."""
    print("Rows sum over the windows. Confirmed and known count points, and the next four the accounts below.")
    print("Excused counts the stretches of minor curves, as of periodic windows in chaos, that only some windows have.")
    print(ROW.format("diagram", *COLUMNS, "sweep s"))
    total, accounts = Counter(), []
    for name in names:
        drawings = [curves.draw(DIAGRAMS[name], window) for window in windows]
        known = reference.load(name)
        score = Judge(DIAGRAMS[name], known).score(drawings)
        lists = {"false": score.false, "missing": score.missing, "cut short": score.cut_short}
        lists["abstained"] = score.abstained
        row = {word: len(found) for word, found in lists.items()}
        row["curves"] = sum(len(drawing.curves) for drawing in drawings)
        row["known"] = sum(drawing.window.holds(point.at) for drawing in drawings for point in known)
        row |= {
            "confirmed": score.confirmed,
            "excused": score.excused,
            "seconds": sum(drawing.seconds for drawing in drawings),
        }
        print_row(name, row)
        total.update(row)
        accounts += [f"{word.upper()} {name}, {account}" for word, found in lists.items() for account in found]
    print_row("all", total)
    print("", *accounts, "", sep="\n")
    faults = total["false"] + total["missing"] + total["cut short"]
    print(f"False, missing or cut short: {faults} (target: none)")
    return not faults


def print_row(name: str, row: dict) -> None:
    print(ROW.format(name, *(row[column] for column in COLUMNS), f"{row['seconds']:.1f}"), flush=True)


def main(quick: bool) -> None:
    judge_diagrams(["allee", "forced_budworm"] if quick else list(DIAGRAMS))
