"""The kernel that lists the equilibria of each cell."""

import math

from sweep.kernels.equilibria.level_set import choose_pivots, restrict, set_planes
from sweep.kernels.equilibria.multistart import Search, place, queue_face, search_face, solve_linear_face, try_start
from sweep.kernels.equilibria.newton import LOOSE, Face, enter, residual
from sweep.kernels.equilibria.planar import Polynomials, solve_face
from sweep.kernels.equilibria.spectrum import NONHYPERBOLIC, STABLE_FOCUS, Spectra, classify
from sweep.kernels.linear_algebra import eigenvalues
from sweep.native.dialect import compiled, interrupted
from sweep.native.memory import Codes, Floats, Floats2, Floats3, Struct

SEARCH, RESULTANT, LINEAR = range(3)
COMPLETE, SEARCHED, FAILED, CONTINUUM = range(1, 5)  # the codes of the store's equilibrium_search


class Listing(Struct):
    """The task of listing the equilibria of some cells: the methods, their workspaces and the results."""

    method: int
    face: Face
    polynomials: Polynomials
    search: Search
    hints: Floats3  # for each cell, states from which Newton's method is tried too; or NaN
    out: Spectra
    coverage: Codes
    overflow: Codes
    entry: Floats2  # the state and eigenvalues that are about to be listed
    listed: int = 0


@compiled
def find_equilibria(listing: Listing) -> None:
    face, search, out = listing.face, listing.search, listing.out
    for cell in range(len(out.parameters)):
        for j in range(len(face.parameters)):
            face.parameters[j] = out.parameters[cell, j]
        set_planes(face.level, out.planes[cell])
        listing.listed, face.continuum, face.overflow = 0, False, False
        for i in range(len(face.x)):
            search.learned[i] = 0.0
        if not _is_defined(search, face):
            listing.coverage[cell] = FAILED
            continue
        if listing.method == RESULTANT:
            listing.polynomials.coefficients(face.x, face.parameters, listing.polynomials.table)
        complete = listing.method != SEARCH and search.planned == len(search.faces)
        search.queued, search.current = search.planned, 0
        for k in range(search.planned):
            search.invited[k] = 0
        for k in range(listing.hints.shape[1]):
            if _face_of(face, listing.hints[cell, k]) >= 0 and search.planned < len(search.faces):
                queue_face(search, _face_of(face, listing.hints[cell, k]), listing.hints[cell, k])
        while search.current < search.queued:
            if interrupted(out.stop):
                return
            enter(face, search.faces[search.current])
            if not _solve_exactly(listing):
                complete = False
                search_face(search, face)
                _try_hints(search, face, listing.hints[cell])
            if face.count == 0 and search.planned < len(search.faces):
                _drop_species(search, face)
            for root in range(face.count):
                _list_root(listing, cell, root)
            search.current += 1
        listing.coverage[cell] = CONTINUUM if face.continuum else COMPLETE if complete else SEARCHED
        listing.overflow[cell] = face.overflow


@compiled
def _is_defined(search: Search, face: Face) -> bool:
    """Whether the rates are finite anywhere."""
    enter(face, (1 << len(face.x)) - 1)
    for attempt in range(len(search.starts)):
        place(face, search.starts[attempt])
        if residual(face, face.x) < math.inf:
            return True
    return False


@compiled
def _face_of(face: Face, x: Floats) -> int:
    """Its mask, or -1 if the state is NaN."""
    mask = 0
    for i in range(len(x)):
        if face.signed[i] or x[i] > 0.0:
            mask |= 1 << i
    return -1 if math.isnan(x[0]) else mask


@compiled
def _try_hints(search: Search, face: Face, hints: Floats2) -> None:
    for k in range(len(hints)):
        if _face_of(face, hints[k]) == face.mask:
            for i in range(len(face.x)):
                face.x[i] = hints[k, i] if face.mask >> i & 1 else 0.0
            try_start(search, face)


@compiled
def _solve_exactly(listing: Listing) -> bool:
    face = listing.face
    if face.size == 0:
        for i in range(len(face.x)):
            face.roots[0, i] = 0.0
        face.count, face.degenerate[0] = 1 if residual(face, face.x) <= LOOSE else 0, 0
        return True
    if listing.method == RESULTANT:
        return solve_face(listing.polynomials, face)
    return listing.method == LINEAR and solve_linear_face(listing.search, face)


@compiled
def _list_root(listing: Listing, cell: int, root: int) -> None:
    face, entry, n = listing.face, listing.entry, len(listing.face.x)
    face.linearise(face.roots[root], face.parameters, face.values)
    terms = 0.0
    for i in range(n):
        entry[0, i] = face.roots[root, i]
        terms += face.values[n + 2, i]
    if listing.method == SEARCH or listing.search.planned < len(listing.search.faces):
        _invite_invaders(listing.search, face, entry[0], entry[1])
    kind, count = NONHYPERBOLIC, n
    if len(face.level.planes):
        choose_pivots(face.level, entry[0])
        count = restrict(face.level, face.values, n)
    if not eigenvalues(face.values, count, entry[1], entry[2]):
        count = 0
    for i in range(count, n):
        entry[1, i] = entry[2, i] = math.nan
    if count > 0 and not face.degenerate[root]:
        kind = classify(entry[1], entry[2], count, terms)
    _insert(listing, cell, kind)


@compiled
def _drop_species(search: Search, face: Face) -> None:
    """Walk on from a face with no equilibrium: without the species that died, or else without another."""
    if face.expelled >= 0 and queue_face(search, face.mask ^ 1 << face.expelled, face.x):
        return
    for k in range(face.size):
        i = face.members[(k + search.current) % face.size]
        if not face.signed[i] and queue_face(search, face.mask ^ 1 << i, face.x):
            return


@compiled
def _invite_invaders(search: Search, face: Face, state: Floats, growth: Floats) -> None:
    """Communities assemble by invasion. A walk follows only the fastest invader, so as to reach an end.

    An invader brings the classes that it feeds. Classes that feed one another, as infected cells and free virus do,
    may invade together though each declines alone, so they are invited last whatever their own rates.
    """
    for i in range(len(growth)):
        growth[i] = face.values[i, i] if state[i] == 0.0 else 0.0
        if state[i] == 0.0 and not growth[i] > 0.0 and _fed_by(face, i) >> i & 1:
            growth[i] = 1e-300
    while True:
        fastest = 0
        for i in range(len(growth)):
            if growth[i] > growth[fastest]:
                fastest = i
        if not growth[fastest] > 0.0:
            return
        mask = face.mask | 1 << fastest | _fed_by(face, fastest)
        if queue_face(search, mask, state) and search.planned < len(search.faces):
            return
        growth[fastest] = 0.0


@compiled
def _fed_by(face: Face, source: int) -> int:
    """The absent species into which this one flows, directly or not, by the Jacobian in `face.values`."""
    fed, before = 0, -1
    while fed != before:
        before = fed
        for j in range(len(face.x)):
            if j == source or fed >> j & 1:
                for i in range(len(face.x)):
                    if i != j and not face.mask >> i & 1 and face.values[i, j] > 0.0:
                        fed |= 1 << i
    return fed


@compiled
def _insert(listing: Listing, cell: int, kind: int) -> None:
    """Keep the slots in order. When they run out, the last equilibrium that is not stable goes."""
    out, entry, slot = listing.out, listing.entry, listing.listed
    kinds = out.kinds[cell]
    if slot == len(kinds):
        listing.face.overflow = True
        slot -= 1
        while slot >= 0 and kinds[slot] <= STABLE_FOCUS:
            slot -= 1
        if slot < 0 or (kind > STABLE_FOCUS and not _precedes(listing, cell, slot)):
            return
        while slot < len(kinds) - 1:
            _move(out, cell, slot + 1, slot)
            slot += 1
    listing.listed = slot + 1
    while slot > 0 and _precedes(listing, cell, slot - 1):
        _move(out, cell, slot - 1, slot)
        slot -= 1
    kinds[slot] = kind
    for i in range(entry.shape[1]):
        out.states[cell, slot, i] = entry[0, i]
        out.real[cell, slot, i], out.imag[cell, slot, i] = entry[1, i], entry[2, i]


@compiled
def _precedes(listing: Listing, cell: int, slot: int) -> bool:
    """More species come first, and then the smaller value of the first species that differs."""
    new, old = listing.entry[0], listing.out.states[cell, slot]
    surplus, smaller = 0, False
    for i in range(len(new) - 1, -1, -1):
        if not listing.face.signed[i]:
            surplus += (1 if new[i] > 0.0 else 0) - (1 if old[i] > 0.0 else 0)
        if new[i] != old[i]:
            smaller = new[i] < old[i]
    return surplus > 0 or (surplus == 0 and smaller)


@compiled
def _move(out: Spectra, cell: int, source: int, target: int) -> None:
    out.kinds[cell, target] = out.kinds[cell, source]
    for i in range(out.states.shape[2]):
        out.states[cell, target, i] = out.states[cell, source, i]
        out.real[cell, target, i], out.imag[cell, target, i] = out.real[cell, source, i], out.imag[cell, source, i]
