"""Which densities can be held as logarithms although their rates are not x f: those that only other such feed."""

from collections.abc import Callable, Container, Mapping, Sequence

import numpy as np

from sweep.model.expression import TIME, Expr, evaluate, number, rebuild, rewrite

_TINY = 1e-150  # in place of zero, at which a ratio has no value

Values = Mapping[Expr, np.ndarray | float]


def convertible(
    rates: Sequence[Expr], logarithmic: Sequence[bool], linear: Sequence[bool], values: Callable[..., Values]
) -> tuple[bool, ...]:
    """`values(chosen, size)` has the chosen species at that size and the rest at ordinary ones, in sample cells."""
    if not any(linear):
        return tuple(linear)
    found, branches = list(linear), [always_in_season(rewrite(rates, _branch(side))) for side in (-2, -1)]
    for i in np.flatnonzero(linear):
        # A logarithm could not follow an inflow that is switched on after it has been off for long.
        empty = values([j == i for j in range(len(rates))], 0.0)
        found[i] = all(np.any(evaluate([branch[i]], empty)[0] != 0) for branch in branches)
    for _ in range(sum(found)):
        rare = values([a or b for a, b in zip(logarithmic, found, strict=True)], _TINY)
        vanishing = [np.abs(rate) < 1e-100 for branch in branches for rate in evaluate(branch, rare)]
        kept = [own and bool(np.any(vanishing[i] & vanishing[len(rates) + i])) for i, own in enumerate(found)]
        if kept == found:
            break
        found = kept
    return tuple(found)


def always_in_season(rates: Sequence[Expr], drivers: Container[Expr] = (TIME,)) -> list[Expr]:
    """With each function of the drivers alone as some number, so that a pulse shows whenever it may fall."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        rebuilt = rebuild(node, args)
        timed = node in drivers or (node.varies and not rebuilt.varies)
        return number(0.5 + node.digest % 1000 / 3001) if timed else rebuilt

    return rewrite(rates, rule)


def _branch(side: int) -> Callable[[Expr, list[Expr]], Expr]:
    """Conditions take one of their two branches, and so does a max. A min is a ceiling, which switches nothing off."""
    return lambda node, args: args[side] if node.op in ("where", "max") and node.varies else rebuild(node, args)
