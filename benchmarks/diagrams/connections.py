"""Connections of saddles in the plane, from the split between an unstable and a stable manifold.

Each manifold is followed to the first peak and the first trough of each species. Those lie on that species' nullcline,
which is the Poincaré section, and the split is the difference of the species' two values there.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from benchmarks.diagrams.cycles import Line
from benchmarks.diagrams.flow import Flow, present

KINDS = ("homoclinic", "heteroclinic")
OFFSET = 1e-7  # of a manifold's first point from its saddle


class Branch(NamedTuple):
    """Half of a manifold. Its saddle is known by the species that it has, and its rank among such saddles."""

    face: tuple[bool, ...]
    rank: int
    side: int


class Meeting(NamedTuple):
    leaving: Branch
    arriving: Branch
    species: int
    peak: bool

    @property
    def kind(self) -> str:
        return "homoclinic" if self.leaving[:2] == self.arriving[:2] else "heteroclinic"

    @property
    def closes_a_loop(self) -> bool:
        """Whether there is a way back: two saddles on one axis are joined along it."""
        return self.kind == "homoclinic" or (self.leaving.face == self.arriving.face and not all(self.leaving.face))


Gaps = dict[Meeting, np.ndarray]


def saddles(flow: Flow, p: np.ndarray, guesses: list[np.ndarray] | None = None) -> list[np.ndarray]:
    return [u for u in flow.equilibria(p, guesses) if np.prod(_eigenvalues(flow, u, p)).real < 0]


def slowness(flow: Flow, saddle: np.ndarray, p: np.ndarray) -> float:
    """The ratio of the smaller eigenvalue to the larger."""
    sizes = abs(_eigenvalues(flow, saddle, p))
    return sizes.min() / sizes.max()


def _eigenvalues(flow: Flow, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """On an axis they are in the order of the species, and that of the absent one is its rate per head."""
    if present(u).all():
        return np.linalg.eigvals(flow.jacobian(u, p))
    return np.where(present(u), flow.jacobian(u, p).diagonal(), flow.path(u, p, 0, 0, steps=1).rates[0])


def first_points(flow: Flow, u: np.ndarray, p: np.ndarray) -> list[tuple[float, int, np.ndarray]]:
    """The eigenvalue, side and first point of each branch that does not lie along an axis."""
    kept = present(u)
    if not kept.all():
        return [(_eigenvalues(flow, u, p)[~kept][0], 1, np.where(kept, u, np.log(OFFSET**1.5)))]
    values, vectors = np.linalg.eig(flow.jacobian(u, p))
    return [
        (value, side, u + side * np.copysign(OFFSET, vector[0]) * vector)
        for value, vector in zip(values, vectors.T, strict=True)
        for side in (1, -1)
    ]


def _extremes(flow: Flow, p: np.ndarray, saddle: np.ndarray, start: np.ndarray, rate: float) -> dict:
    """The first peak and trough of each species, backwards in time if the rate is negative."""
    # An explicit method's steps are limited by the fast eigenvalue, so leaving along a slow one takes many.
    steps = int(min(3000 + 8 * abs(_eigenvalues(flow, saddle, p)).max() / abs(rate), 50_000))
    path = flow.path(start, p, 0, np.copysign(1e4 + 100 / abs(rate), rate), steps=steps, turns=4)
    away = abs(path.values - saddle)[:-1, present(saddle)].max(axis=1) > 100 * OFFSET
    found = {}
    for species, rates in enumerate(np.sign(rate) * path.rates.T):
        for peak, sign in (True, 1), (False, -1):
            first = np.flatnonzero(away & (sign * rates[:-1] > 0) & (sign * rates[1:] < 0))[:1]
            for time in flow.turning_times(path, p, first, species):
                found[species, peak] = flow.at(path, p, time).values[-1]
    return found


def gaps(flow: Flow, p: np.ndarray, guesses: list[np.ndarray] | None = None) -> Gaps:
    """The vector from each stable branch to each unstable one, on every section that both reach."""
    leaving, arriving, faces = {}, {}, []
    for saddle in saddles(flow, p, guesses):
        face = tuple(present(saddle))
        for rate, side, start in first_points(flow, saddle, p):
            branches = leaving if rate > 0 else arriving
            branches[Branch(face, faces.count(face), side)] = _extremes(flow, p, saddle, start, rate)
        faces.append(face)
    return {
        Meeting(first, second, *section): ahead[section] - behind[section]
        for first, ahead in leaving.items()
        for second, behind in arriving.items()
        for section in ahead
        if section in behind
    }


def sign_changes(
    gaps_at: Callable[[float], Gaps], low: float, high: float, wanted: Callable[[Meeting], bool], finest: float
) -> Iterator[tuple[list[Meeting], float, float]]:
    """The intervals in which splits change sign, each with those meetings, the narrowest first."""
    before, after = ({key: gap for key, gap in gaps_at(end).items() if wanted(key)} for end in (low, high))
    found = [key for key in before if key in after and before[key][key.species] * after[key][key.species] < 0]
    if found:
        yield sorted(found, key=lambda key: abs(before[key] - after[key]).max()), low, high
    # A loop often lies just beside the place where a saddle is born or a manifold begins to escape.
    if before.keys() != after.keys() and high - low > finest:
        yield from sign_changes(gaps_at, low, (low + high) / 2, wanted, finest)
        yield from sign_changes(gaps_at, (low + high) / 2, high, wanted, finest)


def zero_between(gaps_at: Callable[[float], Gaps], meeting: Meeting, low: float, high: float) -> float | None:
    """The place at which the manifolds meet, or None if the split changes its sign by a jump."""
    with suppress(KeyError):  # a manifold no longer reaches the section
        place = brentq(lambda place: gaps_at(place)[meeting][meeting.species], low, high, xtol=1e-13, disp=False)
        if abs(gaps_at(place)[meeting]).max() < 1e-4:
            return place
    return None


def gaps_along(flow: Flow, line: Line, guesses: list[np.ndarray] | None = None) -> Callable[[float], Gaps]:
    return cache(lambda place: gaps(flow, line.at(place), guesses))
