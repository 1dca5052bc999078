"""What `sweep check` says of random paths: whether their steps are short enough, or their events too many."""

import time
from dataclasses import replace
from itertools import islice

import numpy as np

from sweep.execution.cost_estimate import stop_after
from sweep.execution.plan import Plan
from sweep.flags import RiskStatus
from sweep.kernels import Arrays
from sweep.kernels.risk.simulation import LEAST_BATCH, Simulation
from sweep.store.tiling import Region, blocks_of

SECONDS = 3.0  # for each of the two looks
_CELLS, _MOST_PATHS = 24, 400_000
_MANY_EVENTS, _LONG = 1e6, 3600  # in a path; and seconds for a job
_REMEDY = "Write them as [equations] with [noise], or use a smaller area, a shorter horizon or fewer paths."


def risk_rows(plan: Plan, seconds: float) -> dict[str, str]:
    """`seconds` is the job's expected time."""
    cells = blocks_of(plan.job.shape, 1, 1)
    regions = [cells.region(number) for number in islice(cells.scattered(), _CELLS)]
    whole = bool(plan.job.model.noise.processes)
    paths, deadline = LEAST_BATCH * (1 if whole else 8), time.monotonic() + SECONDS
    pilots = [_run(plan, region, paths, 1, deadline) for region in regions]
    done = [
        (region, x) for region, x in zip(regions, pilots, strict=True) if x and x["risk_status"] == RiskStatus.COMPLETE
    ]
    endless = not pilots[0] or any(x and x["risk_status"] == RiskStatus.UNRESOLVED for x in pilots)
    most = max((float(x["path_steps"][0]) for _, x in done), default=0)
    text = f"up to {most:,.0f} {'events' if whole else 'steps'} in each" if done else "none of a sample finished"
    if whole and (endless or most > _MANY_EVENTS or (seconds > _LONG and most > _MANY_EVENTS / 100)):
        text += f". The populations are too large to follow quickly, one event at a time. {_REMEDY}"
    if whole or not done:
        return {"paths": text}
    region, _ = max(done, key=lambda pair: _doubt(pair[1]))
    return {"paths": text, "step": _halving(plan, region)}


def _doubt(results: Arrays) -> float:
    return float((results["extinction_risk"] * (1 - results["extinction_risk"])).max())


def _run(plan: Plan, region: Region, paths: int, scale: float, deadline: float) -> Arrays | None:
    """None if it was too slow."""
    assert plan.job.risk and plan.solver.simulation
    risk = replace(plan.job.risk, paths=paths, step_scale=scale * plan.job.risk.step_scale)
    simulation = Simulation(plan.job, risk, plan.solver.simulation.scale, None)
    simulation.totals, simulation.formulas = plan.solver.simulation.totals, plan.solver.simulation.formulas
    with stop_after(max(deadline - time.monotonic(), 0)) as stop:
        job = plan.job
        cells = job.cell_parameters(region), job.cell_starts(region), job.cell_numbers(region)
        results = simulation.solve(*cells, stop, 1)
        return None if stop[0] else results


def _halving(plan: Plan, region: Region) -> str:
    """In the sampled cell whose risk is nearest a half, with as many paths as time allows."""
    text, paths, deadline = "the paths are too slow to try with half the step", 100, time.monotonic() + SECONDS
    while paths <= _MOST_PATHS and (half := _run(plan, region, paths, 0.5, deadline)):
        if not (full := _run(plan, region, paths, 1, deadline + SECONDS)):
            break
        a, b = (x["extinction_risk"][0] for x in (full, half))
        k = np.argmax(a * (1 - a) + b * (1 - b))
        change, error = b[k] - a[k], 1.96 * np.sqrt((a[k] * (1 - a[k]) + b[k] * (1 - b[k]) + 2 / paths) / paths)
        verdict = "Lower risk.step_scale" if abs(change) > 1.5 * error else "That is no more than sampling error"
        text = f"halving the step changes a risk of {a[k]:.3f} by {change:+.3f} ± {error:.3f}. {verdict}"
        paths *= 4
    return text
