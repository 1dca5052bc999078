"""Time AUTO-07p on the curves that sweep draws: `python -m benchmarks.diagrams.auto [NAME...]`.

It needs gfortran, and AUTO's object files in $AUTO_DIR/lib (by default those of Debian's auto-07p). AUTO starts in the
middle of each curve of cycles or connections in the usual window, and runs to each end. The comparison favours AUTO:
preparing its starts and compiling are not timed, it stops just short of the ends, and it draws no curve of equilibria.
It uses its own differences for the Jacobian.
"""

import argparse
import os
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.diagrams import connections, curves
from benchmarks.diagrams.curves import Curve, Window
from benchmarks.diagrams.flow import Flow, present
from benchmarks.diagrams.jobs import DIAGRAMS, Diagram

LIBRARY = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib"
NAMES = (
    "allee",
    "bazykin",
    "holling_tanner",
    "constant_harvest",
    "proportional_harvest",
    "proportional_harvest_bautin",
)
ROW = "{:30}{:>8}{:>14}{:>13}{:>9}{:>9}{:>14}"

# AUTO's parameters 1 and 2 are shares of the window, and its states are divided by parameters 3 and 4, so that one
# step size suits every diagram.
SOURCE = """
subroutine func(ndim, u_, icp, par, ijac, f_, dfdu, dfdp)
  implicit none
  integer ndim, icp(*), ijac
  double precision u_(ndim), par(*), f_(ndim), dfdu(*), dfdp(*), {names}
  {statements}
end
subroutine stpnt
end
subroutine bcnd
end
subroutine icnd
end
subroutine fopt
end
subroutine pvls
end
"""
CONSTANTS = {"NDIM": 2, "NTST": 40, "NCOL": 4, "IAD": 3, "ISP": 0, "ILP": 0, "ISW": 1, "JAC": 0, "IID": 0, "IRS": 0}
CONSTANTS |= {"EPSL": 1e-7, "EPSU": 1e-7, "EPSS": 1e-5, "ITMX": 8, "ITNW": 7, "NWTN": 3, "NMX": 500, "NPR": 500}
CONSTANTS |= {"DS": 0.005, "DSMIN": 1e-7, "DSMAX": 0.05, "IADS": 1, "NPAR": 36, "THL": {11: 0.0}}


class Auto:
    """AUTO, compiled for one diagram in a folder."""

    def __init__(self, diagram: Diagram, window: Window, folder: Path) -> None:
        self.flow, self.window, self.folder = Flow(diagram), window, folder
        statements = [f"{name} = u_({i + 1})*par({i + 3})" for i, name in enumerate(diagram.equations)]
        for i, name in enumerate(diagram.axes):
            statements.append(f"{name} = {window.low[i]} + {window.width[i]}*par({i + 1})")
        for i, rate in enumerate(diagram.equations.values()):
            statements.append(f"f_({i + 1}) = ({rate.replace('^', '**')})/par({i + 3})")
        names = ", ".join([*diagram.equations, *diagram.axes])
        (folder / "model.f90").write_text(SOURCE.format(names=names, statements="\n  ".join(statements)))
        flags = ["-O2", "-fopenmp", "-fdefault-real-8", "-fdefault-double-8", "-ffree-line-length-none"]
        subprocess.run(["gfortran", *flags, "model.f90", *LIBRARY.glob("*.o"), "-o", "model"], cwd=folder, check=True)

    def run(self, constants: dict) -> tuple[float, list[list[str]]]:
        """The processor time, and the rows of the branch."""
        lines = [f"{key} = {value!r}\n" for key, value in (CONSTANTS | constants).items()]
        (self.folder / "fort.2").write_text("".join(lines))
        (self.folder / "fort.7").write_text("")
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(["./model"], cwd=self.folder, env=os.environ | {"OMP_NUM_THREADS": "1"}, capture_output=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        rows = [line.split() for line in (self.folder / "fort.7").read_text().splitlines()]
        return seconds, [row for row in rows if row and row[0] != "0"]

    def follow(self, curve: Curve) -> tuple[float, int] | None:
        """The time and the number of points, or None unless AUTO reaches both ends."""
        shares = (curve.at - self.window.low) / self.window.width
        lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(shares, axis=0), axis=1)))
        first, last, *middles = (abs(lengths / lengths[-1] - share).argmin() for share in (0.02, 0.98, 0.5, 0.3, 0.7))
        prepare = self._fold_start if curve.kind == "cycle_fold" else self._connection_start
        for middle in middles:
            start = prepare(curve, middle)
            if start and (one := self._run_to(start, shares[first])) and (other := self._run_to(start, shares[last])):
                return one[0] + other[0], one[1] + other[1]
        return None

    def _run_to(self, start: dict, end: np.ndarray) -> tuple[float, int] | None:
        """The way to the end is not known beforehand. Only the run that arrives is charged."""
        for axis, step in (0, 0.005), (0, -0.005), (1, 0.005), (1, -0.005):
            seconds, rows = self.run(start | {"DS": step, "UZSTOP": {axis + 1: float(end[axis])}})
            # The columns of a row are four labels, parameter 1, the norm, two maxima and parameter 2.
            if rows and abs(np.array([rows[-1][4], rows[-1][8]], float) - end).max() < 1e-3:
                return seconds, len(rows)
        return None

    def _orbit_start(self, p: np.ndarray, times: np.ndarray, states: np.ndarray) -> dict:
        scales = states.max(axis=0)
        np.savetxt(self.folder / "start.dat", np.column_stack([times - times[0], states / scales]))
        values = [*(p - self.window.low) / self.window.width, *scales]
        return {"dat": "start", "PAR": dict(enumerate(map(float, values), start=1))}

    def _sampled(self, u: np.ndarray, p: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
        path, times = self.flow.path(u, p, 0, duration), np.linspace(0, duration, 1000)
        return times, np.exp([self.flow.at(path, p, time).values[-1] for time in times])

    def _fold_start(self, curve: Curve, point: int) -> dict | None:
        """AUTO must itself detect the fold, from a little way along the branch, and then find its null vector."""
        p, u = curve.at[point], self.flow.coordinates(curve.states[point])
        start = self._orbit_start(p, *self._sampled(u, p, curve.periods[point])) | {"IPS": 2, "ICP": [1, 11]}
        self.run(start | {"NMX": 4})
        shutil.copy(self.folder / "fort.8", self.folder / "fort.3")
        for step in -0.005, 0.005:
            _, rows = self.run({"IPS": 2, "ICP": [1, 11], "IRS": 2, "ILP": 1, "ISP": 2, "DS": step, "STOP": ["LP1"]})
            if rows and rows[-1][2] == "5":  # AUTO's number for a fold of cycles
                break
        else:
            return None
        for _ in range(2):
            shutil.copy(self.folder / "fort.8", self.folder / "fort.3")
            start = {"IPS": 2, "ICP": [1, 2, 11], "ISW": 2, "IRS": int(rows[-1][3])}
            _, rows = self.run(start | {"NMX": 5})
        return start

    def _connection_start(self, curve: Curve, point: int) -> dict | None:
        """HomCont starts from the unstable manifold, up to its nearest return to a saddle."""
        p = curve.at[point]
        saddles, returns = connections.saddles(self.flow, p), []
        for source in saddles:
            for rate, _, u in connections.first_points(self.flow, source, p):
                path = self.flow.path(u, p, 0, 1e4 if rate > 0 else 0, steps=3000, turns=4)
                away = np.maximum.accumulate(abs(np.exp(path.values) - np.exp(source)).max(axis=1))
                for target in saddles:
                    if (target is source) == (curve.kind == "homoclinic"):
                        distances = abs(np.exp(path.values) - np.exp(target)).max(axis=1)
                        step = np.where(away > 0.01, distances, np.inf).argmin()
                        if step:
                            begin = (away > 1e-4).argmax()
                            duration = path.times[step] - path.times[begin]
                            returns.append((distances[step], path.values[begin], duration, source, target))
        if not returns:
            return None
        _, u, duration, source, target = min(returns, key=lambda found: found[0])
        times, states = self._sampled(u, p, duration)
        start = self._orbit_start(p, times, states)
        ends = [np.where(present(saddle), np.exp(saddle), 0) / states.max(axis=0) for saddle in (source, target)]
        start["PAR"] |= dict(enumerate(map(float, np.concatenate(ends)), start=12))
        equilibria = 1 if curve.kind == "homoclinic" else -2  # AUTO's codes for solving for one saddle, or two
        return start | {"IPS": 9, "ICP": [1, 2], "NUNSTAB": 1, "NSTAB": 1, "IEQUIB": equilibria, "ISTART": 1}


def compare(name: str) -> None:
    drawing = min((curves.draw(DIAGRAMS[name], "usual") for _ in range(2)), key=lambda drawing: drawing.seconds)
    with tempfile.TemporaryDirectory() as folder:
        auto = Auto(DIAGRAMS[name], drawing.window, Path(folder))
        runs = [run for curve in drawing.curves if len(curve.at) > 2 and (run := auto.follow(curve))]
    seconds, points = sum(run[0] for run in runs), sum(run[1] for run in runs)
    ratio = f"{drawing.seconds / seconds:.2f}" if runs and len(runs) == len(drawing.curves) else "-"
    times = f"{drawing.seconds:.2f}", f"{seconds:.2f}"
    print(ROW.format(name, len(drawing.curves), len(runs), points, *times, ratio), flush=True)


if __name__ == "__main__":
    planar = [name for name, d in DIAGRAMS.items() if len(d.equations) == 2 and not d.forcing]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diagrams.auto", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(planar)}")
    names = parser.parse_args().names
    if unknown := set(names) - set(planar):
        parser.error(f"no planar diagram is called {min(unknown)!r}. Choose from {', '.join(planar)}.")
    if not (shutil.which("gfortran") and (LIBRARY / "main.o").exists()):
        parser.error(f"this needs gfortran, and AUTO's object files in {LIBRARY}. On Debian, install auto-07p.")
    print(ROW.format("diagram", "curves", "AUTO finished", "AUTO points", "sweep s", "AUTO s", "sweep / AUTO"))
    for name in names or NAMES:
        compare(name)
