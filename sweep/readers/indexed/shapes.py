"""The indices of a model, and the labels along each subscript of its arrays, as its keys and formulas imply them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from sweep.errors import InputError
from sweep.messages import printable, shown
from sweep.readers import limits
from sweep.readers.indexed.formulas import IndexedFormula, Labels, Nest, is_sum, lone_name, names_in
from sweep.readers.syntax import canonical, is_name
from sweep.readers.tables import as_integer, as_table, is_list, require

_KEY = re.compile(r"\s*([^\s\[(]+)\s*\[([^][]*)\]\s*(\(.*\))?\s*")


class Key(NamedTuple):
    """Such as "A[i, 2]". A function's `arguments` keep their brackets."""

    name: str
    subscripts: tuple[str, ...] = ()
    arguments: str = ""


class Line(NamedTuple):
    """An entry of one of the model's tables."""

    place: str  # for refusals
    key: Key
    formulas: Sequence[IndexedFormula]
    declares: bool  # its key says which entries there are


def read_key(text: str) -> Key:
    match = _KEY.fullmatch(text)
    if match is None:
        return Key(text)
    subscripts = (re.sub(r"[\s.-]+", "_", canonical(part).strip()) for part in match[2].split(","))
    return Key(canonical(match[1]), tuple(subscripts), match[3] or "")


def read_indices(value: object) -> dict[str, Labels]:
    indices = {
        canonical(name): _labels(f"indices.{printable(name)}", x) for name, x in as_table("indices", value).items()
    }
    for name in indices:
        if not is_name(name) or name == "t" or any(name in labels for labels in indices.values()):
            raise InputError(f"indices: {shown(name)} cannot name an index. Use a name such as i, which is no label.")
    return indices


def _labels(key: str, value: object) -> Labels:
    most = limits.INDEX_LENGTH
    if isinstance(value, Mapping):
        require(key, as_table(key, value, ("start", "stop")), ("start", "stop"), "{ start = 0, stop = 10 }")
        start = as_integer(f"{key}.start", value["start"], 0, 10**6)
        return tuple(map(str, range(start, 1 + as_integer(f"{key}.stop", value["stop"], start, start + most - 1))))
    if not is_list(value):
        return tuple(str(k + 1) for k in range(as_integer(key, value, 1, most)))
    labels = tuple(re.sub(r"[\s.-]+", "_", canonical(str(x)).strip()) for x in value[: most + 1])  # type: ignore[index]
    numbered = all(re.fullmatch("0|[1-9][0-9]{0,6}", x) for x in labels) and list(labels) == sorted(labels, key=int)
    if not (numbered or all(map(is_name, labels))) or not 0 < len(set(labels)) == len(labels) <= most:
        raise InputError(
            f"{key} needs 1 to {most} different labels: names that begin with a letter, or whole numbers that rise. "
            'Write 20 for 1 to 20, or ["hare", "lynx"].'
        )
    return labels


def is_label(subscript: str, indices: Mapping[str, Labels]) -> bool:
    """As against an index, declared or not."""
    return subscript.isdecimal() or any(subscript in labels for labels in indices.values())


def find_arrays(indices: Mapping[str, Labels], lines: Iterable[Line], names: Iterable[str]) -> dict[str, list[Labels]]:
    """Each array's labels along each subscript. `names` are all the model's own. Also fills in the ranges of sums."""
    links = _Links(indices, set(names))
    links.resolve(list(lines))
    return {name: [links.labels((name, k)) for k in range(rank)] for name, rank in links.ranks.items()}


def find_ranges(
    indices: Mapping[str, Labels], arrays: Mapping[str, Sequence[Labels]], place: str, formula: IndexedFormula
) -> None:
    """The same for one more formula, when the arrays are known."""
    links = _Links(indices, set(arrays))
    links.ranks = {name: len(shape) for name, shape in arrays.items()}
    links.known = {(name, k): set(labels) for name, shape in arrays.items() for k, labels in enumerate(shape)}
    links.declared = {(name, k) for name, rank in links.ranks.items() for k in range(rank)}
    links.resolve([Line(place, Key(""), [formula], False)])


Slot = tuple[str, int]  # an array, and the place of one of its subscripts
Runner = Nest | tuple[str, str]  # an index that is not declared: a sum's, or one in a line's key


class _Links:
    """An index that is not declared runs as the subscripts that it stands in, and a parameter has the entries of the
    indices that stand in it.
    """

    def __init__(self, indices: Mapping[str, Labels], names: set[str]) -> None:
        self.indices, self.names = indices, names
        self.ranks: dict[str, int] = {}
        self.known: dict[Slot | Runner, set[str]] = {}
        self.declared: set[Slot] = set()
        self.uses: dict[Slot, set[str]] = {}
        self.slots: dict[Runner, list[Slot]] = {}
        self.words: dict[Slot | Runner, str] = {}  # for refusals

    def resolve(self, lines: Sequence[Line]) -> None:
        for line in lines:
            self._add(line)
        self._settle()
        for formula in (formula for line in lines for formula in line.formulas):
            for nest in (nest for nest, _ in formula.nests() if is_sum(nest)):
                formula.ranges[nest] = self.indices.get(str(lone_name(nest.operands[0]))) or self.labels(nest)

    def _add(self, line: Line) -> None:
        name, subscripts, _ = line.key
        if subscripts and line.declares:
            self._note_rank(line.place, name, len(subscripts))
        runners: dict[str, Runner] = {}
        for k, subscript in enumerate(subscripts):
            if subscript in self.indices or is_label(subscript, self.indices):
                if line.declares:
                    self.declared.add((name, k))
                    self.known.setdefault((name, k), set()).update(self.indices.get(subscript, [subscript]))
                elif subscript in self.indices:
                    self.uses.setdefault((name, k), set()).update(self.indices[subscript])
            else:
                runners[subscript] = line.place, subscript
                self._link(runners[subscript], (name, k), line.place, subscript)
        for formula in line.formulas:
            for nest, sums in formula.nests():
                if is_sum(nest):
                    self.words[nest] = f"{line.place}: nothing shows what {lone_name(nest.operands[0])} runs over"
                elif nest.step.kind == "entry":
                    self._add_entry(line.place, formula, nest, {**runners, **sums})

    def _add_entry(self, place: str, formula: IndexedFormula, entry: Nest, runners: Mapping[str, Runner]) -> None:
        array = entry.step.text
        if array not in self.names:
            fault = f"{shown(array)} is no array of the model. Give it under [parameters], or for a product add the *."
            raise formula.source.refusal(entry.step.column, fault)
        self._note_rank(place, array, len(entry.operands))
        for k, subscript in enumerate(entry.operands):
            for name in sorted(names_in(subscript)):
                if name in self.indices:
                    self.uses.setdefault((array, k), set()).update(self.indices[name])
                elif name in runners:
                    self._link(runners[name], (array, k), place, name)

    def _link(self, runner: Runner, slot: Slot, place: str, name: str) -> None:
        self.slots.setdefault(runner, []).append(slot)
        self.words[runner] = f"{place}: nothing shows what {printable(name)} runs over"

    def _note_rank(self, place: str, array: str, rank: int) -> None:
        if rank > 3 or self.ranks.setdefault(array, rank) != rank:
            raise InputError(f"{place}: {printable(array)} needs the same number of subscripts everywhere, 3 at most.")
        for k in range(rank):
            self.words.setdefault((array, k), f"{place}: nothing shows which entries {printable(array)} has")

    def _settle(self) -> None:
        for slot, labels in self.uses.items():
            if slot not in self.declared:
                self.known[slot] = labels
        waiting = dict(self.slots)
        while ready := [runner for runner, slots in waiting.items() if any(slot in self.known for slot in slots)]:
            # What the equations declare comes first, since it may add entries to a parameter.
            for runner in [x for x in ready if self.declared.intersection(waiting[x])] or ready:
                slots = waiting.pop(runner)
                sources = [x for x in slots if x in self.declared] or [x for x in slots if x in self.known]
                own = self.known[runner] = set(self.known[sources[0]])
                for other in (x for x in sources if self.known[x] != own):
                    arrays = f"{sources[0][0]} and {other[0]} have different entries"
                    raise InputError(f"{self.words[runner]}, since {arrays}. Give it under [indices].")
                for slot in set(slots) - self.declared:
                    self.known.setdefault(slot, set()).update(own)

    def labels(self, of: Slot | Runner) -> Labels:
        choices = list(dict.fromkeys(self.indices.values()))
        if of not in self.known:
            if len(choices) != 1:
                raise InputError(f"{self.words[of]}. Use an index from [indices] there.")
            return choices[0]
        own = self.known[of]
        if all(label.isdecimal() for label in own):
            return tuple(sorted(own, key=int))
        order = [labels for labels in choices if set(labels) == own][:1] or choices
        if any(label.isdecimal() for label in own):
            raise InputError(f"{self.words[of]}, since both names and numbers label them. Use one kind.")
        return tuple(dict.fromkeys(label for labels in order for label in labels if label in own))
