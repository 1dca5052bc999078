"""The text of `sweep check`."""

from math import prod

from sweep.cores import usable_cores
from sweep.execution import amounts
from sweep.execution.cost_estimate import stored_bytes
from sweep.execution.heartbeat import said_if_slow
from sweep.execution.memory_gauge import MemoryGauge
from sweep.execution.plan import Plan
from sweep.execution.risk_check import risk_rows
from sweep.store.folder import LocalFolder

TILE_COPIES = 3  # the kernel's own arrays, the results, and their compressed chunks


def forecast(plan: Plan, cores: int | None) -> str:
    job, layout, folder = plan.job, plan.store.layout, plan.store.folder
    tiling = layout.tiling
    with MemoryGauge() as compiling, said_if_slow(lambda: plan.solver.activity, visible=False):
        plan.solver.compile()
    with MemoryGauge() as solving:
        sample = plan.sample
    if job.cluster is None:
        cores = min(cores or usable_cores(), tiling.count * plan.solver.most_cores(prod(tiling.tile)))
        together = min(cores, tiling.count + layout.has_bifurcations)
    else:
        cores, together = min(cores or job.cluster["jobs"] * job.cluster["cores"], tiling.count), job.cluster["cores"]
    work = sample.seconds * tiling.total / sample.cells
    memory = solving.before + together * (solving.peak - solving.before + TILE_COPIES * layout.tile_bytes)
    free = f", of {amounts.size(folder.free_bytes())} free" if isinstance(folder, LocalFolder) else ""
    done = 0 if plan.overwrite else sum(part >= 0 for part in plan.store.marked())

    axes = " x ".join(f"{axis.name} ({len(axis.values):,})" for axis in job.axes)
    rows = {
        "model": f"{job.model.name} ({', '.join(job.model.species)})",
        "grid": f"{axes}{': ' * bool(axes)}{amounts.counted(tiling.total, 'cell')}, "
        f"{amounts.counted(job.members, 'member')} each, in {amounts.counted(tiling.count, 'tile')}",
        "compute": ", ".join(sorted(job.compute)),
        "time": f"{'more than' if sample.cut_short else 'about'} {amounts.duration(work / cores)} on "
        f"{amounts.counted(cores, 'core')}, from a sample of {amounts.counted(sample.cells, 'cell')}"
        + ", plus the bifurcations"
        * layout.has_bifurcations,
        **(risk_rows(plan, work / cores) if job.risk else {}),
        "memory": f"about {amounts.size(memory)}"
        + (" for each batch job" if job.cluster else ", plus the figure")
        + f"; compiling took {amounts.size(compiling.peak)}" * (compiling.peak > memory),
        "disk": f"about {amounts.size(stored_bytes(layout, tiling.count, sample.compression))}{free}",
        "store": folder.label + f", with {amounts.counted(done, 'tile')} finished" * bool(done),
    }
    return "\n".join([f"{job.name} is a valid job.", *(f"  {name:9}{text}" for name, text in rows.items())])
