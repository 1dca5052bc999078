"""Compute the known points without sweep: `python -m benchmarks.diagrams.scan [NAME...]` rewrites them.

The scan runs along lines across the coarse and the close window. On each line it follows the branches of cycles from
Hopf points and from simple attractors, and their first three doublings. It keeps the bifurcations at which the cycle
is otherwise stable, except in narrow periodic windows.
In the plane it also finds where the split of two manifolds is zero, if that closes a loop.
A diagram takes up to two minutes. Many of the stored points come from thinner scans, with `--every`.
"""

import argparse
import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.diagrams import branches, connections, reference
from benchmarks.diagrams.cycles import Line
from benchmarks.diagrams.flow import Flow
from benchmarks.diagrams.jobs import DIAGRAMS, Diagram
from benchmarks.diagrams.reference import Known

# The lines lie at these shares of a window, which are on none of its grid lines. A diagram that allows chaos
# has many more branches, and gets every second line.
SHARES = {"coarse": (0.043, 0.21, 0.39, 0.61, 0.87), "close": (0.13, 0.47, 0.83)}


def lines(diagram: Diagram) -> Iterator[Line]:
    """Each runs from place 0 to place 1, right across the coarse window."""
    low, high, _ = np.array(list(diagram.grid("coarse").values()), float).T
    for window, shares in SHARES.items():
        for fixed, (start, stop, _) in enumerate(diagram.grid(window).values()):
            is_fixed = np.arange(2) == fixed
            for share in shares[:: 2 if diagram.allows_chaos else 1]:
                yield Line(np.where(is_fixed, start + share * (stop - start), low), np.where(is_fixed, 0, high - low))


def loops_on(flow: Flow, line: Line) -> list[Known]:
    gaps_at, found = connections.gaps_along(flow, line), {}
    for interval in itertools.pairwise(np.linspace(0, 1, 61)):
        changes = connections.sign_changes(gaps_at, *interval, lambda meeting: meeting.closes_a_loop, finest=1e-4)
        for meetings, low, high in changes:
            for meeting in meetings:
                if (place := connections.zero_between(gaps_at, meeting, low, high)) is not None:
                    found[meeting.kind, round(place, 5)] = Known(meeting.kind, line.at(place), np.inf)
                    break
    return list(found.values())


def scan(diagram: Diagram, every: int) -> list[Known]:
    flow, found = Flow(diagram, tolerance=1e-9 if diagram.allows_chaos else 1e-11), []
    for line in list(lines(diagram))[every // 2 :: every]:
        found += [
            Known(kind, line.at(cycle.place), cycle.period) for kind, cycle in branches.bifurcations_on(flow, line)
        ]
        found += loops_on(flow, line) if flow.planar else []
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diagrams.scan", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the diagrams (default: all)")
    parser.add_argument("--every", type=int, choices=(1, 2, 3), default=1, help="take only every so many lines")
    arguments = parser.parse_args()
    names = arguments.names
    if unknown := set(names) - set(DIAGRAMS):
        parser.error(f"no diagram is called {min(unknown)!r}. Choose from {', '.join(DIAGRAMS)}.")
    for name in names or DIAGRAMS:
        reference.save(name, points := scan(DIAGRAMS[name], arguments.every))
        print(f"{name}: {len(points)} points", flush=True)
