"""Print the hardware, then each comparison with its times, errors and target."""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path

from sweep.cores import usable_cores
from sweep.native import cpu

# Idle BLAS threads spin, and their processor time would be charged to a peer.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
AVX2 = {"SWEEP_CPU": "avx2"}

# Each runs in a process of its own, with these variables set: kernels are compiled for one instruction set a process.
COMPARISONS = {
    "same_work": ("same_work", ONE_THREAD),
    "map": ("harvest_map", {}),
    "search": ("search", ONE_THREAD),
    "same_work_avx2": ("same_work", ONE_THREAD | AVX2),
    "map_avx2": ("harvest_map", AVX2),
    "food_webs": ("food_webs", ONE_THREAD),
    "stiff": ("stiff", ONE_THREAD),
    "pulses": ("pulses", ONE_THREAD),
    "compiling": ("compiling", {}),
    "risk": ("risk", ONE_THREAD),
    "delays": ("delays", ONE_THREAD),
    "patterns": ("patterns", ONE_THREAD),
    "start_up": ("start_up", {}),
    "scaling": ("scaling", {}),
    "joint_axis": ("joint_axis", {}),
    "export": ("export", {}),
    "explorer": ("explorer", {}),
    "survey": ("survey", ONE_THREAD),
    "diagrams": ("diagrams", ONE_THREAD),
}
LIBRARIES = "odesweep numba llvmlite numpy dask zarr scipy heyoka diffrax jax jitcdde py-pde rebop"


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{named[1] if named else platform.machine()} ({cpu.NAME}), {usable_cores()} cores, {cpu.WIDTH} lanes")
    print(f"{platform.system()}, Python {platform.python_version()}, load average {os.getloadavg()[0]:.2f}")
    installed = {package.name: package.version for package in metadata.distributions()}
    print(", ".join(f"{name} {installed.get(name, 'missing')}" for name in LIBRARIES.split()))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(COMPARISONS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs; not for quoting")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in COMPARISONS]:
        parser.error(f"no comparison is called {unknown[0]!r}. Choose from {', '.join(COMPARISONS)}.")

    print_machine()
    if arguments.quick:
        print("Quick sizes: the targets are meant for the full ones.")
    broken = []
    for name in arguments.names or COMPARISONS:
        module, variables = COMPARISONS[name]
        print(f"\n== {name} ==", flush=True)
        if "SWEEP_CPU" in variables and "+avx512f" not in cpu.FEATURES:
            print("Skipped: without AVX-512 there is no narrower code to compare.")
            continue
        began = time.perf_counter()
        command = [sys.executable, "-u", "-c", f"from benchmarks.{module} import main; main({arguments.quick})"]
        if subprocess.run(command, env=os.environ | variables, cwd=Path(__file__).parents[1]).returncode:
            broken.append(name)
        print(f"({time.perf_counter() - began:.0f} s)")
    if broken:
        print(f"\nDid not finish: {', '.join(broken)}")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
