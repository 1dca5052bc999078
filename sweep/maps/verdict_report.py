"""Why a cell's members got their verdicts. The cell is searched again, and its traces are put into words."""

import string
from typing import Any

import numpy as np

from sweep.kernels.attractors.trace import read_entries
from sweep.kernels.solver import Solver
from sweep.maps import phrases
from sweep.maps.reruns import whole_job
from sweep.maps.stored_results import Results
from sweep.messages import printable

# The first so many members are explained, and the first with each other fate.
_FIRST_MEMBERS = 4
# Unless one member is asked for, only so many of each trace's last entries are shown.
_LAST_ENTRIES = 8


def verdict_report(results: Results, cell: Results) -> list[str]:
    """`cell` is one of the `results`, which are those of a whole store."""
    cell.require("--why", "attractors")
    chosen = "member" in cell.picks
    first_of_each_fate = np.unique(cell["outcome"], return_index=True)[1].tolist()
    first = range(min(_FIRST_MEMBERS, len(cell["outcome"])))
    members = [cell.member] if chosen else sorted({*first, *first_of_each_fate})

    # The job is the store's own, since its ranges choose the coordinates, the scales and the proofs.
    job = whole_job(results)
    places = [results.nearest(axis.name, cell.fixed[axis.name]) for axis in job.axes]
    region = [slice(place, place + 1) for place in places]
    solver = Solver(job)
    solver.compile()
    solved = solver.solve_points(
        job.cell_parameters(region), job.cell_starts(region), compute={"attractors"}, traced=members
    )
    found = {name: values[0] for name, values in solved.items()}

    words = _Words(cell.species, found["traced_equilibria"], job.space.cells if job.space else 1)
    most = None if chosen else _LAST_ENTRIES
    lines = ["How the starts were decided:"]
    if cell["regime"] != found["regime"] or (cell["outcome"] != found["outcome"]).any():
        lines.append(
            "This is a fresh search, whose verdicts differ from the store's. "
            "The cell is pending, or another version of sweep or another kind of processor computed it."
        )
    starts = job.cell_starts(region)[0]
    for member, trace in zip(members, found["trace"], strict=False):
        start = "" if job.space else f", from {words.state(starts[member])}"
        lines += [f"Member {member}{start}: {_fate(cell, found, member)}", *_trace_lines(trace, words, most)]
    for number, trace in enumerate(found["trace"][len(members) :]):
        if entries := _trace_lines(trace, words, most):
            lines += [f"Probe beside {words.equilibrium(number // 2)}:", *entries]
    if not chosen and len(members) < len(starts):
        lines.append(f"There are {len(starts):,} members. Add member=N to see any one in full.")
    return [printable(line) for line in lines]


def _fate(cell: Results, found: dict[str, np.ndarray], member: int) -> str:
    slot = int(found["outcome"][member])
    if slot < 0:
        return phrases.FATES[slot]
    name = phrases.attractor_name(found["attractor_kind"][slot], found["attractor_persists"][slot], cell.species)
    return f"attractor {slot}, {name}"


def _trace_lines(trace: np.ndarray, words: "_Words", most: int | None) -> list[str]:
    entries = read_entries(trace)[-most if most else None :]
    lines = [f"  ({entries[0].number - 1:,} earlier entries)"] if entries and entries[0].number > 1 else []
    for entry in entries:
        moment = f"t = {entry.time:.6g}, step {entry.steps:,}"
        lines.append(f"  {moment}, {entry.rule.name}: {words.format(entry.rule.sentence, *entry.values)}")
    return lines


class _Words(string.Formatter):
    """Fills in a rule's sentence. Only that sentence is a format, and the model's names are never one."""

    def __init__(self, species: list[str], equilibria: np.ndarray, places: int) -> None:
        self._species, self._equilibria, self._places = species, equilibria, places

    def format_field(self, value: Any, format_spec: str) -> str:
        match format_spec:
            case "species":
                return self._species[int(value)]
            case "equilibrium":
                return self.equilibrium(int(value))
            case "section":
                return self._section(int(value))
            case "kind":
                return phrases.ATTRACTORS[int(value)]
        return format(value, format_spec)

    def state(self, values: np.ndarray) -> str:
        return phrases.place(dict(zip(self._species, values.tolist(), strict=True)))

    def equilibrium(self, slot: int) -> str:
        return f"the equilibrium ({self.state(self._equilibria[slot])})"

    def _section(self, row: int) -> str:
        place, i = divmod(row, len(self._species))
        if place >= self._places:
            return "the moments of a triggered event"
        return f"the rises of {self._species[i]} through one level" + f", in spatial cell {place}" * (self._places > 1)
