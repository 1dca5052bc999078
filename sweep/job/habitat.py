"""A model's use of `position` and `length`, fitted to a job's cells."""

from dataclasses import replace

from sweep.errors import InputError
from sweep.job.space import Space
from sweep.model.calculus import directional_derivative
from sweep.model.expression import (
    LENGTH,
    ONE,
    PLACE,
    POSITION,
    ZERO,
    Expr,
    apply,
    number,
    rebuild,
    rewrite,
    substitute,
    walk,
    where,
)
from sweep.readers.model import Model


def names_of_space(model: Model) -> list[str]:
    """Those without which the model cannot run. Diffusion is simply left out of a job with no space."""
    return [node.op for node in walk([*model.system.motion, *model.system.observables]) if node in (POSITION, LENGTH)]


def on_the_line(model: Model, space: Space | None) -> Model:
    """With the number of a cell in place of the position."""
    system, used = model.system, names_of_space(model)
    if not (used or {POSITION, LENGTH}.intersection(walk(system.diffusion))):
        return model
    if space is None:
        for name in used:
            raise InputError(
                f"the model uses {name}, and the job has no [space]. Add one, with the model's [diffusion]; or give "
                f"{name} a value under the model's [parameters]."
            )
        return model.with_system(replace(system, diffusion=()))
    width = space.length / space.cells
    centres = {POSITION: (PLACE + 0.5) * width, LENGTH: number(space.length)}
    rates, observables = (substitute(_shared(list(x), width), centres) for x in (system.rates, system.observables))
    diffusion = tuple(substitute(system.diffusion, centres))
    fitted = replace(system, rates=tuple(rates), observables=tuple(observables), diffusion=diffusion)
    return model.with_system(replace(fitted, places=space.cells))


def _shared(graphs: list[Expr], width: float) -> list[Expr]:
    """A cell that a border crosses gets each side's rates by its share of the cell.

    Otherwise a reserve's edge would move in jumps of a cell, and the error would go as the width and not its square.
    """
    truths: set[Expr] = {ZERO, ONE}  # conditions on the position, which become the shares in which they hold

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("mul", "abs") and truths.issuperset(node.args):
            truths.add(node)
        if node.op != "where":
            return rebuild(node, args)
        test, (share, then, otherwise) = node.args[0], args
        if test not in truths:
            ops = {x.op for x in walk([test]) if x.varies}
            (slope,) = directional_derivative([test], {POSITION: ONE})
            if slope is ZERO or ops & {"state", "where"}:
                return rebuild(node, args)
            span = width * apply("abs", slope)
            share = where(span, apply("min", apply("max", 0.5 + test / span, 0), 1), where(test, 1, 0))
            if test.op == "abs":  # an equality holds nowhere
                return rebuild(node, args)
        if truths.issuperset(node.args[1:]):
            truths.add(node)
        # A branch need have no value far from its own side.
        return where(share, where(1 - share, otherwise + share * (then - otherwise), then), otherwise)

    return rewrite(graphs, rule)
