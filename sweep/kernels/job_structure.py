"""A job in the terms of `sweep.structure`, which knows nothing of grids or job files."""

from sweep.job.job import Job
from sweep.structure.problem import Options, Problem
from sweep.structure.ranges import Ranges, Starts
from sweep.structure.totals import Totals

_DRAWS = 16  # rows that stand for all of an axis of draws, which meet no special values


def problem_of(job: Job) -> Problem:
    options = Options(
        tolerance=job.tolerance,
        threshold=job.extinction_threshold,
        probe=job.probe,
        places=job.space.cells if job.space else 1,
        length=job.space.length if job.space else None,
    )
    return Problem(job.model.system, ranges_of(job), starts_of(job), options)


def totals_of(job: Job) -> Totals:
    return Totals(job.model.system, ranges_of(job), starts_of(job), spatial=job.space is not None)


def ranges_of(job: Job) -> Ranges:
    indices = {name: j for j, name in enumerate(job.parameters)}
    tables = []
    for axis in job.axes:
        if names := [name for name in axis.joint if name in indices]:
            rows = slice(None) if "table" in axis.entry() else slice(_DRAWS)
            tables.append({indices[name]: axis.joint[name][rows] for name in names})
    return Ranges([job.swept.get(name, value) for name, value in job.parameters.items()], tables)


def starts_of(job: Job) -> Starts:
    return Starts(job.start_sizes, job.starts_at, job.first_start(), tied=bool(job.tied_starts))
