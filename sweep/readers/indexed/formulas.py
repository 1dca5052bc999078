"""One formula with subscripts and sums, written out for given values of its indices."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sweep.messages import shown, suggestion
from sweep.model.expression import number
from sweep.readers import limits
from sweep.readers.functions import FUNCTIONS, OPERATORS
from sweep.readers.postfix_text import written
from sweep.readers.syntax import ORDINARY, Step, parse

Labels = tuple[str, ...]  # the values of an index: whole numbers that rise, or names
_SUBSCRIPTED = replace(ORDINARY, subscripts=True)


class Value(NamedTuple):
    """Of an index. As a number, a name is its place, from 1."""

    label: str
    number: int


@dataclass(eq=False)
class Nest:
    """A step whose operands are not simply computed before it: an entry, a sum, a condition or an entry's call."""

    step: Step
    operands: list["Program"]


Program = list[Step | Nest]


def entry_name(array: str, labels: Sequence[str]) -> str:
    """x1, A1_2 or A_hare_lynx."""
    return array + "_" * (not labels[0].isdecimal() or array[-1].isdecimal()) + "_".join(labels)


def value_at(labels: Labels, place: int) -> Value:
    return Value(labels[place], int(labels[place]) if labels[place].isdecimal() else place + 1)


def lone_name(program: Program) -> str | None:
    first = program[0]
    return first.text if len(program) == 1 and isinstance(first, Step) and first.kind == "name" else None


def names_in(program: Program) -> set[str]:
    """Those outside any subscript."""
    names = {part.text for part in program if isinstance(part, Step) and part.kind == "name"}
    inner = [part for part in program if isinstance(part, Nest) and part.step.kind != "entry"]
    return names.union(*(names_in(operand) for part in inner for operand in part.operands))


class IndexedFormula:
    def __init__(self, key: str, text: str, own_names: Container[str]) -> None:
        self.source = parse(key, text, own_names, _SUBSCRIPTED)
        stack: list[Program] = []
        for step in self.source.steps:
            operands = stack[len(stack) - step.arity :]
            del stack[len(stack) - step.arity :]
            special = step.kind == "call" and step.text in ("", "sum", "if", "where") and step.text not in own_names
            if special and step.text == "sum" and not (step.arity == 2 and lone_name(operands[0])):
                raise self.source.refusal(step.column, "a sum needs its index first. Write sum(j, A[i, j]*x[j]).")
            if special or step.kind == "entry":
                stack.append([Nest(step, operands)])
            else:
                stack.append(operands[0] if operands else [])
                stack[-1] += [*(part for operand in operands[1:] for part in operand), step]
        (self.program,) = stack
        self.ranges: dict[Nest, Labels] = {}  # of each sum

    def nests(
        self, program: Program | None = None, sums: Mapping[str, Nest] | None = None
    ) -> Iterator[tuple[Nest, Mapping[str, Nest]]]:
        """Each with the sums that it lies in, by their indices."""
        sums = sums or {}
        for part in program or self.program:
            if isinstance(part, Nest):
                yield part, sums
                inner = {**sums, str(lone_name(part.operands[0])): part} if is_sum(part) else sums
                for operand in part.operands:
                    yield from self.nests(operand, inner)


def is_sum(nest: Nest) -> bool:
    return nest.step.kind == "call" and nest.step.text == "sum"


class Writer:
    """Writes out the formulas of one model, within the limit on its symbols."""

    def __init__(self, arrays: Mapping[str, Sequence[Labels]], of_job: bool = False) -> None:
        """In a job, an array's bare name is the axis that moves all its entries."""
        self.arrays, self._of_job, self._work = arrays, of_job, 0

    def text(self, formula: IndexedFormula, bound: Mapping[str, Value]) -> str:
        return written(self._steps(formula, formula.program, bound))

    def _steps(self, formula: IndexedFormula, program: Program, bound: Mapping[str, Value]) -> list[Step]:
        self._work += len(program)
        if self._work > 5 * limits.TOKENS:  # subscripts count here too
            raise formula.source.refusal(
                0,
                f"written out, the model passes the limit of {limits.TOKENS:,} symbols. Name any sum that lies "
                "inside another under [definitions], or make the model smaller.",
            )
        steps: list[Step] = []
        for part in program:
            if isinstance(part, Nest):
                steps += self._nest(formula, part, bound)
            elif part.kind == "name" and part.text in bound:
                steps.append(Step("number", str(bound[part.text].number), part.column))
            elif part.kind == "name" and part.text in self.arrays and not self._of_job:
                fault = f"{part.text} has subscripts elsewhere. Give it them here too, as in {part.text}[i]."
                raise formula.source.refusal(part.column, fault)
            else:
                steps.append(part)
        return steps

    def _nest(self, formula: IndexedFormula, nest: Nest, bound: Mapping[str, Value]) -> list[Step]:
        step, (first, *rest) = nest.step, nest.operands
        if step.kind == "entry":
            pairs = zip(nest.operands, self.arrays[step.text], strict=True)
            labels = [self._label(formula, step, subscript, own, bound) for subscript, own in pairs]
            return [Step("name", entry_name(step.text, labels), step.column)]
        if is_sum(nest):
            index, values, steps = str(lone_name(first)), formula.ranges[nest], list[Step]()
            for place in range(len(values)):
                steps += self._steps(formula, rest[0], {**bound, index: value_at(values, place)})
                steps += [Step("operator", "+", step.column, 2)] * (place > 0)
            return steps
        head = self._steps(formula, first, bound)
        # The branch that is not taken may name an entry past the end.
        if step.text and len(rest) == 2 and (test := _constant(head)) is not None:
            return self._steps(formula, rest[test == 0], bound)
        tail = [x for operand in rest for x in self._steps(formula, operand, bound)]
        return [*head, *tail, step] if step.text else [*tail, step._replace(text=head[0].text, arity=len(rest))]

    def _label(
        self, formula: IndexedFormula, entry: Step, subscript: Program, labels: Labels, bound: Mapping[str, Value]
    ) -> str:
        name, numbered = lone_name(subscript), labels[0].isdecimal()
        if name is not None:
            label = bound[name].label if name in bound else name
        else:
            value = _constant(self._steps(formula, subscript, bound))
            if value is None or not value.is_integer():
                fault = "a subscript must be a whole number, made of indices and numbers alone. Check it."
                raise formula.source.refusal(entry.column, fault)
            label = str(int(value))
            if not numbered:
                if any(
                    bound[x].label != labels[min(bound[x].number, len(labels)) - 1]
                    for x in bound.keys() & names_in(subscript)
                ):
                    fault = f"this index has other names than {entry.text}, so it has no neighbours there. Use theirs."
                    raise formula.source.refusal(entry.column, fault)
                label = labels[int(value) - 1] if 1 <= value <= len(labels) else label
        if label in labels:
            return label
        at = ", ".join(f"{index} = {value.label}" for index, value in bound.items())
        advice = suggestion(label, [*bound, *labels])
        if name is None:
            advice = 'At an end, write if(i > 1, x[i - 1], 0), or give that entry its own line, as in "x[1]" = ...'
        elif name in bound:
            advice = f"Its entries run from {labels[0]} to {labels[-1]}."
        raise formula.source.refusal(
            entry.column, f"{entry.text} has no entry {shown(label)}{at and ', at '}{at}. {advice}"
        )


def _constant(steps: Sequence[Step]) -> float | None:
    stack: list[float] = []
    for step in steps:
        operands = [number(stack.pop()) for _ in range(step.arity)][::-1]
        function = FUNCTIONS.get(step.text) if step.kind == "call" else None
        if step.kind == "number":
            stack.append(float(step.text))
        elif step.kind == "operator":
            stack.append(OPERATORS[step.text](*operands).value)
        elif function and step.arity == function.arity:
            stack.append(function.build(*operands).value)
        else:
            return None
    return stack[0]
