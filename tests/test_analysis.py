"""Every job and script runs at a small size, and the scripts print the values that docs/papers.md gives."""

import re
import runpy
import sys
import tomllib
from pathlib import Path

import pytest

import sweep

ROOT = Path(__file__).parent.parent
JOBS = sorted((ROOT / "jobs").glob("*.toml"))
PREFIXES = {
    "aneela2023": "generalist",
    "chen2022": "turing",
    "delays": "delay",
    "food_chain": "food_chain",
    "food_web": "food_web",
    "gause": "gause",
    "lu2019": "quota",
    "mo2023": "harvest",
    "pulses": "pulse",
    "risk": "harvest_risk",
}
# Lengths of the axes that keep the papers' own values on the grid.
LENGTHS = {"generalist_example1": [9], "generalist_example2": [9], "food_chain": [3, 3], "turing_hydra": [7]}
LENGTHS |= {"delay_map": [7, 5], "delay_harvest": [6, 4], "quota_example1": [11], "harvest_slice": [34]}
NUMBER = r"(-?\d[\d.e+-]*\d|\d)"

# For each script, lines of its output with {} for a number, and those numbers.
EXPECTED = {
    "mo2023": [
        ("harvest_map: cusp at h1 = {}, h2 = {}", -15.060121, -12.961351),
        ("harvest_map: bogdanov_takens at h1 = {}, h2 = {}", -6.3226158, -6.9344053),
        ("harvest_bautin: bautin at h1 = {}, h2 = {}", -10.269492, -1.6052606),
        ("harvest_slice: hopf at h1 = {}, frequency {}", -15.803772, 8.6626847),
    ],
    "aneela2023": [
        ("generalist_example1: at k = 0.5 it tends to ({}, {})", 9.627504099, 2.165598808),
        ("generalist_example2: at k = 5 it tends to ({}, {})", 149.4494011, 20.59919813),
        ("N1 from {} to {} for k from 0.05", 8.168175481, 9.999600024),
        ("N2 from {} to {} for k from 0.05", 2.000199960, 2.579957725),
        ("N1 from {} to {} for k from 0.5", 142.8426753, 149.9946649),
        ("N2 from {} to {} for k from 0.5", 20.00599992, 25.91715149),
        ("generalist_example2: fold at k = {}", 0.13090877),
    ],
    "lu2019": [
        ("quota_example1: hopf at h0 = {}, frequency {}, l1 {}", 0.0648, 0.69282032, -0.026286721),
        ("quota_cycle: period {}", 9.0968593),
        ("stable coexistence for h0 from {} to {}", 0, 0.06),
        ("quota_example1: best safe yield {}", 0.14),
    ],
    "delays": [("between tau1 = {} and {}", 4, 5), ("between tau2 = {} and {}", 2, 3)],
    "pulses": [("pulse_harvest: {} cells disagree", 0)],
    "chen2022": [("patterned hydra effect for m from {} to {}", 0.06, 0.18)],
}


def small(path):
    job = tomllib.loads(path.read_text(encoding="utf-8")) | {"name": path.stem}
    for axis, length in zip(job.get("grid", {}).values(), LENGTHS.get(path.stem, [16, 16, 8]), strict=False):
        axis["num"] = length
    if "risk" in job:
        job["risk"]["paths"] = 20
    if "space" in job:
        job["space"]["cells"] = 50
    return job


def run_script(name, folder, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    monkeypatch.setattr(sys, "argv", [name, str(folder)])
    runpy.run_path(str(ROOT / "analysis" / f"{name}.py"), run_name="__main__")


def test_every_job_and_script_is_covered():
    assert {path.stem for path in (ROOT / "analysis").glob("*.py")} == {*PREFIXES, "common"}
    assert [path.name for path in JOBS if not path.stem.startswith(tuple(PREFIXES.values()))] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", PREFIXES)
def test_a_study(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(ROOT / "jobs")  # for the files that they name
    monkeypatch.setattr("sweep.maps.orbit_maxima._VALUES", 16)
    for path in JOBS:
        if path.stem.startswith(PREFIXES[name]):
            sweep.run(small(path), out=tmp_path / f"{path.stem}.zarr")
    run_script(name, tmp_path, monkeypatch)
    printed = capsys.readouterr().out
    figures = re.findall(r"Drew (.*)\.png", printed)
    assert figures and all(Path(f"{stem}.{kind}").stat().st_size > 5000 for stem in figures for kind in ("png", "pdf"))
    assert "nan" not in printed.split()
    for line, *values in EXPECTED.get(name, []):
        found = re.search(re.escape(line).replace(r"\{\}", NUMBER), printed)
        assert found, (line, printed)
        assert list(map(float, found.groups())) == pytest.approx(values, rel=1e-6), line


def test_a_script_says_how_to_make_a_missing_store(tmp_path, monkeypatch, capsys):
    with pytest.raises(SystemExit, match="2"):
        run_script("food_chain", tmp_path, monkeypatch)
    assert "sweep run jobs/food_chain.toml" in capsys.readouterr().err
