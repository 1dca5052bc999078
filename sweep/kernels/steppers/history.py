"""The past of a model with delays: a ring of step polynomials for each trajectory."""

import math

from sweep.native.cpu import WIDTH
from sweep.native.dialect import compiled
from sweep.native.memory import Floats2, Floats3, Floats4, Ints, Ints2, Struct

TERMS = 5  # of a Dormand-Prince polynomial


class History(Struct):
    """Lane i has rings i and WIDTH + i: the second is for the perturbed trajectory of a Lyapunov exponent."""

    delays: Floats2  # (lag, lane); no rows without delays
    lagged: Ints  # the species of each lag
    ring: Ints  # the one that each lane is using
    count: Ints  # segments ever put in each ring
    cursor: Ints2  # (ring, lag): the segment last read
    began: Floats2  # (ring, slot). A segment ends where the next begins. The slots are a power of two.
    terms: Floats4  # (ring, slot, species, power)
    overrun: int = 0  # a bit for each lane whose ring was too short


@compiled
def begin_history(history: History, lane: int, y: Floats2) -> None:
    """The past is the constant start."""
    if len(history.lagged) == 0:
        return
    history.ring[lane], history.count[lane], history.began[lane, 0] = lane, 1, -1e300
    history.overrun &= ~(1 << lane)
    for lag in range(len(history.lagged)):
        history.cursor[lane, lag] = 0
    for i in range(len(y)):
        for k in range(TERMS):
            history.terms[lane, 0, i, k] = 0.0 if k else y[i, lane]


@compiled
def write_segment(history: History, lane: int, began: float, polynomial: Floats3) -> None:
    """Fill the slot after the last. It becomes part of the past when `count` goes up."""
    ring = history.ring[lane]
    slot = history.count[ring] & (history.began.shape[1] - 1)
    history.began[ring, slot] = began
    for i in range(len(polynomial)):
        for k in range(TERMS):
            history.terms[ring, slot, i, k] = polynomial[i, k, lane]


@compiled
def recall(history: History, ring: int, lag: int, time: float, segments: int) -> float:
    """A lag's species at a time, from the first `segments`. The last of them is extrapolated."""
    began, wrap = history.began[ring], history.began.shape[1] - 1
    oldest = max(history.count[ring] - wrap, 0)
    at = min(max(history.cursor[ring, lag], oldest), segments - 1)
    while at + 1 < segments and began[(at + 1) & wrap] <= time:
        at += 1
    while began[at & wrap] > time:
        if at == oldest:
            history.overrun |= 1 << (ring % WIDTH)
            break
        at -= 1
    history.cursor[ring, lag] = at
    c, s = history.terms[ring, at & wrap, history.lagged[lag]], time - began[at & wrap]
    return c[0] + s * (c[1] + s * (c[2] + s * (c[3] + s * c[4])))


@compiled
def longest_delay(history: History, lane: int) -> float:
    longest = 0.0
    for lag in range(len(history.lagged)):
        longest = max(longest, history.delays[lag, lane])
    return longest


@compiled
def copy_to_perturbed(history: History, lane: int) -> None:
    if len(history.lagged) == 0:
        return
    other = WIDTH + lane
    history.count[other] = history.count[lane]
    for lag in range(len(history.lagged)):
        history.cursor[other, lag] = history.cursor[lane, lag]
    for slot in range(min(history.count[lane], history.began.shape[1])):
        history.began[other, slot] = history.began[lane, slot]
        for i in range(history.terms.shape[2]):
            for k in range(TERMS):
                history.terms[other, slot, i, k] = history.terms[lane, slot, i, k]


@compiled
def rescale_perturbed_past(history: History, lane: int, lag: int, now: float, factor: float) -> float:
    """Scale the perturbed past's departure from the original by a factor. Returns what its root mean square was.

    The two have different steps, so the departure is taken as a parabola on each of the perturbed one's.
    """
    other, wrap, span = WIDTH + lane, history.began.shape[1] - 1, longest_delay(history, lane)
    at, end, squares = history.count[other] - 1, now, 0.0
    while end > now - span and at > max(history.count[other] - wrap, 0):
        start, c = history.began[other, at & wrap], history.terms[other, at & wrap, history.lagged[lag]]
        h = end - start
        if h > 1e-9 * span:
            first = middle = last = 0.0
            for node in range(3):
                s = 0.5 * node * h
                own = c[0] + s * (c[1] + s * (c[2] + s * (c[3] + s * c[4])))
                first, middle, last = middle, last, own - recall(history, lane, lag, start + s, history.count[lane])
            squares += middle * middle * h / span
            c[0] += (factor - 1) * first
            c[1] += (factor - 1) * (4 * middle - 3 * first - last) / h
            c[2] += (factor - 1) * 2 * (first - 2 * middle + last) / (h * h)
        at, end = at - 1, start
    return math.sqrt(squares)
