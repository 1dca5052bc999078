"""Past a limit comes a refusal that states it, in little memory. Real use is well inside."""

import tracemalloc

import numpy as np
import pytest

from sweep import InputError, Job, Model
from sweep.job.load import load_job
from sweep.readers.load import load_model

DOUBLING = "".join(f'"f{i + 1}(u)" = "f{i}(u + {i})*f{i}(2*u)"\n' for i in range(30))
AXIS = "{ start = 1, stop = 2, num = 1000000 }"


def equation(text):
    return f'[equations]\nx = "{text}"\n'


FILES = {
    "size.toml": ("#" * 3_000_000, "limit of 1,000,000 bytes"),
    "brackets.toml": (equation("(" * 5000 + "x" + ")" * 5000), "limit of 100"),
    "signs.toml": (equation("-" * 5000 + "x"), "limit of 100"),
    "powers.toml": (equation("x^" * 5000 + "x"), "limit of 100"),
    "sum.toml": (equation("x+" * 450_000 + "x"), "limit of 100,000 symbols"),
    "operations.toml": (equation("+".join(f"{i}.5*x" for i in range(7000))), "limit of 20,000"),
    "name.toml": (equation("x" * 900_000), "64 characters"),
    "number.toml": (equation("x") + f'[parameters]\na = "{"1+" * 400_000}1"', "limit of 100 characters"),
    "doubling.toml": (equation("f30(x)") + f'[definitions]\n"f0(u)" = "u"\n{DOUBLING}', "limit of 100,000 symbols"),
    "species.toml": ("[equations]\n" + "".join(f"x{i} = 1\n" for i in range(51)), "limit of 50"),
    "lists.toml": ("a = " + "[" * 100_000, "nested too deeply"),
    "key.toml": ("a." * 100_000 + "a = 1", "50 dotted parts"),
    "species.ode": ("".join(f"x{i}'=1\n" for i in range(10_000)), "line 51: .*limit of 50"),
    "lines.ode": ("\n" * 900_000, "limit of 50,000"),
    "sum.ode": ("x'=" + "x+" * 450_000 + "x", "limit of 100,000 symbols"),
}
JOBS = {
    "grid.K = { start = 1, stop = 2, num = 1e12 }": "to 1,000,000",
    f"grid = {{ K = {AXIS}, r = {AXIS}, m = {AXIS}, e = {AXIS} }}": "limit of 1e.12",
    "ensemble.members = 1e9": "to 100,000",
    "output.times = { start = 0, stop = 1, num = 1e9 }": "to 1,000,000",
    "output.attractor_slots = 1000": "to 100",
}


def peak_bytes_of_refusal(load, path, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message) as refusal:
            load(path)
        assert len(str(refusal.value)) < 600
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_models_past_a_limit(tmp_path, name):
    text, message = FILES[name]
    (tmp_path / name).write_text(text)
    assert peak_bytes_of_refusal(load_model, tmp_path / name, message) < 60e6


@pytest.mark.parametrize("line", JOBS)
def test_jobs_past_a_limit(tmp_path, line):
    (tmp_path / "job.toml").write_text(f'model = "gause_holling2"\n{line}')
    assert peak_bytes_of_refusal(load_job, tmp_path / "job.toml", JOBS[line]) < 60e6


def test_an_endless_axis_from_python_is_not_read():
    with pytest.raises(InputError, match="limit of 1,000,000"):
        Job("gause_holling2", grid={"K": range(10**15)})


def test_a_full_web_of_fifty_species_on_a_billion_cells_is_inside_the_limits():
    n = range(50)
    model = Model(
        {f"x{i}": f"x{i}*(r{i} - {' - '.join(f'a{i}_{j}*x{j}' for j in n)})" for i in n},
        {f"r{i}": 1 for i in n} | {f"a{i}_{j}": 0.1 for i in n for j in n},
        initial={f"x{i}": {"low": 0.1, "high": 1} for i in n},
    )
    job = Job(model, grid={f"r{i}": np.linspace(0, 1, 1000) for i in range(3)})
    assert job.shape == (1000, 1000, 1000)
    assert job.starts.shape == (16, 50)
