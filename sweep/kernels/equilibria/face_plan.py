"""Choose the method that a model's form allows, and lay out the work for the kernel in `listing`."""

import contextlib
import itertools

import numpy as np
from numpy.typing import NDArray

from sweep.kernels.equilibria import formulas
from sweep.kernels.equilibria.elimination import Elimination, eliminate_species
from sweep.kernels.equilibria.level_set import level_set
from sweep.kernels.equilibria.listing import LINEAR, RESULTANT, SEARCH
from sweep.kernels.equilibria.multistart import Search
from sweep.kernels.equilibria.newton import Face
from sweep.kernels.equilibria.planar import Polynomials
from sweep.model import rational
from sweep.model.calculus import steady
from sweep.model.expression import state, walk
from sweep.model.polynomials import Polynomial, power_of
from sweep.model.system import System
from sweep.native.emit import Formula
from sweep.native.memory import Function
from sweep.structure.rounding import magnitudes

MOST_ENUMERATED = 10  # with more densities than this, only some faces are tried
MOST_THOROUGH = 24  # and with more than this, a walk that gave each face all its starts would take seconds a cell
WALKED_FACES = 1024
LED_TRIES = 8  # as many as any face gets in a walk
ROOTS_ON_A_FACE = 64
MOST_SLOTS = 64


class Plan:
    def __init__(self, system: System) -> None:
        self.system, self.method = system, SEARCH
        self.elimination = Elimination([[]])
        with contextlib.suppress(rational.Unsuitable):
            polynomials = rational.numerators(steady(system.rates))
            if system.size <= 2:
                self.elimination, self.method = eliminate_species(polynomials, system.signed), RESULTANT
            elif _is_lotka_volterra(polynomials) and not any(system.signed) and _has_no_divisor(system):
                self.method = LINEAR
        self.densities = [i for i, signed in enumerate(system.signed) if not signed]
        self.walks = len(self.densities) > MOST_ENUMERATED
        self._faces = self._planned_faces()
        self._starts = _starts(system.signed)

    @property
    def name(self) -> str:
        if self.method == SEARCH or self.walks:
            return "search"
        return "linear" if self.method == LINEAR else "polynomial"

    @property
    def slots(self) -> int:
        faces = 2 ** len(self.densities)
        if self.method == RESULTANT:
            return min(max(self.elimination.most_roots, 2 * self.system.size), 16)
        return min(faces if self.method == LINEAR else faces + 4 + 2 * self.system.size, MOST_SLOTS)

    def coefficients(self) -> Formula:
        rows = self.elimination.rows
        return formulas.formula(self.system, [c for row in rows for c in (*row, *magnitudes(row))])

    def face(self, linearise: Function, closed: list[bool], scale: NDArray[np.float64], totals: int) -> Face:
        n = self.system.size
        return Face(
            linearise=linearise,
            signed=np.array(self.system.signed, np.int64),
            closed=np.array(closed, np.int64),
            scale=scale,
            parameters=np.zeros(self.system.parameter_count),
            level=level_set(totals, n),
            x=np.zeros(n),
            trial=np.zeros(n),
            values=np.zeros((n + 3, n)),
            matrix=np.zeros((n + totals, n + 1)),
            leading=np.zeros(n, np.int64),
            step=np.zeros(n),
            members=np.zeros(n, np.int64),
            roots=np.zeros((ROOTS_ON_A_FACE, n)),
            degenerate=np.zeros(ROOTS_ON_A_FACE, np.int64),
        )

    def polynomials(self, coefficients: Function) -> Polynomials:
        rows, span = self.elimination.rows, self.elimination.span
        room = max(len(rows[0]), span) + 1
        return Polynomials(
            coefficients=coefficients,
            table=np.zeros((len(rows), 2, len(rows[0]))),
            kept=self.elimination.kept,
            span=span,
            section=np.zeros((2, span)),
            derivatives=np.zeros((room, 2, room)),
            turns=np.zeros(room),
            outer=np.zeros(2 * room),
            inner=np.zeros(2 * room),
        )

    def search(self, led: bool) -> Search:
        """If it is `led` by hints, only the face with every species is planned."""
        planned = self._faces[-1:] if led else self._faces
        faces = np.zeros(WALKED_FACES if self.walks or led else len(planned), np.int64)
        faces[: len(planned)] = planned
        # A face gets fewer starts where there are many faces, but the one with every species always gets its share.
        sizes = np.arange(self.system.size + 1)
        wanted = np.minimum((32 if any(self.system.signed) else 8) * sizes, len(self._starts))
        tries = np.minimum(wanted, np.maximum([[2], [8]], 512 // len(faces)))
        tries[:, -1] = wanted[-1]
        if led:
            tries = np.minimum(tries, LED_TRIES)
        return Search(
            starts=self._starts,
            tries=tries,
            faces=faces,
            planned=len(planned),
            hasty=len(self.densities) > MOST_THOROUGH,
            invited=np.zeros(len(faces), np.int64),
            neighbours=np.zeros((len(faces), self.system.size)),
            learned=np.zeros(self.system.size),
        )

    def _planned_faces(self) -> list[int]:
        """Smallest first. A walk starts from both ends, and then drops species that die and adds those that invade."""
        count, everyone = len(self.densities), (1 << self.system.size) - 1
        absences = (count, count - 1, 1, 0) if self.walks else range(count, -1, -1)
        groups = (group for size in absences for group in itertools.combinations(self.densities, size))
        return [everyone - sum(1 << i for i in group) for group in groups]


def _is_lotka_volterra(numerators: list[Polynomial]) -> bool:
    """Whether each is its own species times something linear."""
    return all(
        power_of(monomial, state(i)) >= 1 and sum(power for _, power in monomial) <= 2
        for i, numerator in enumerate(numerators)
        for monomial in numerator
    )


def _has_no_divisor(system: System) -> bool:
    return not any(
        (node.op == "div" and node.args[1].varies) or (node.op == "pow" and node.varies and node.args[1].value < 0)
        for node in walk(system.rates)
    )


def _starts(signed: tuple[bool, ...], count: int = 96) -> NDArray[np.float64]:
    """Multiples of the scale: half of them near it, and the others over more and more decades."""
    size = len(signed)
    ratio = 2.0  # Roberts's generalised golden ratio, whose powers spread points evenly in any dimension
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (size + 2))
    rows = np.arange(count)[:, None]
    points = 2 * ((0.5 + rows * ratio ** -np.arange(1.0, size + 2)) % 1) - 1
    own, shared = points[:, :size], points[:, size:]
    starts = 10 ** (own * np.array([1.0, 2, 1.5, 3])[rows % 4] + shared * np.array([0.5, 1, 1, 5])[rows % 4] - 0.3)
    signs = np.random.default_rng(0).choice([-1, -1, -1, 0, 1, 1, 1], (count, size))
    signs[:2] = [[1], [0]]
    return np.where(signed, signs * starts, starts)
