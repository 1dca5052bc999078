"""A postfix program, written again as text in the model language."""

from collections import deque
from collections.abc import Sequence

from sweep.readers.syntax import COMPARISONS, ORDINARY, Step

_ATOM = 9  # binds more tightly than any operator


def written(steps: Sequence[Step]) -> str:
    """Pieces are joined only at the end, so that a long sum takes linear time."""
    stack: list[tuple[deque[str], int]] = []

    def operand(least_binding: int) -> deque[str]:
        pieces, binding = stack.pop()
        if binding < least_binding:
            pieces.appendleft("(")
            pieces.append(")")
        return pieces

    for step in steps:
        binding = ORDINARY.binding[step.text] if step.kind == "operator" else _ATOM
        if step.kind == "call":
            pieces = deque([")"])
            for i in range(step.arity):
                pieces.extendleft([*reversed(operand(0)), ", " if i < step.arity - 1 else f"{step.text}("])
        elif step.arity == 1:
            pieces = operand(binding + 1)
            pieces.appendleft("-" if step.text == "negate" else "not ")
        elif step.arity == 2:
            right = operand(binding + 1)
            pieces = operand(binding + (step.text in ("^", *COMPARISONS)))
            pieces += [step.text if step.text in "*/^" else f" {step.text} ", *right]
        else:
            pieces = deque([step.text])
        stack.append((pieces, binding))
    return "".join(stack[0][0])
