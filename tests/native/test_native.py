import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sweep.model.expression import OPERATIONS, apply, evaluate, parameter, state
from sweep.native.cpu import WIDTH
from sweep.native.emit import Formula
from sweep.native.libraries import generated, launch
from tests.formula_rows import evaluate_rows

X, P = state(0), parameter(0)


def test_kernels_see_structs_views_and_lanes(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    sample = importlib.import_module("sample_kernels")
    library = generated("product", lambda: ({"f": Formula([X], [P], [X * P], lanes=True)}, {}))
    rows = np.arange(2.0 * WIDTH).reshape(2, WIDTH)
    task = sample.Task(
        formula=library["f"],
        rows=rows,
        out=np.zeros((2, WIDTH)),
        numbers=np.zeros(2),
        codes=np.zeros(3, np.int8),
        stop=np.ones(1, np.int64),
        counters=[sample.Counter(weight=1.0), sample.Counter(weight=4.0, count=5)],
    )
    launch(sample.exercise, task)
    assert (task.out[0] == rows[0] * rows[1]).all()
    assert task.out[1].tolist() == [0, 0, 1 / 4 - 4, 1 / 6 - 6] + [0] * (WIDTH - 4)
    assert task.numbers.tolist() == [np.inf, 6.0]
    assert task.codes.tolist() == [2, 2, 8]


@pytest.mark.parametrize("lanes", [False, True])
def test_every_operation_agrees_with_numpy(lanes):
    operands = {"where": (X - P, X, P)} | dict.fromkeys(["add", "sub", "mul", "div", "pow", "min", "max"], (X, P))
    outputs = [apply(op, *operands.get(op, (X,))) for op in OPERATIONS] + [X**-3, X**5, apply("exp", 300 * X)]
    library = generated(f"operations {lanes}", lambda: ({"f": Formula([X], [P], outputs, lanes)}, {}))
    width = WIDTH if lanes else 1
    x, p = np.random.default_rng(0).uniform(-3, 3, (2, 200, width))
    x[0] = 0
    found = evaluate_rows(library["f"], x, p, len(outputs) * width).reshape(200, -1, width)
    expected = np.stack(evaluate(outputs, {X: x, P: p}), axis=1)
    expected[expected > np.exp(709)] = found[expected > np.exp(709)] = np.inf
    np.testing.assert_allclose(found, expected, rtol=1e-14, atol=1e-307)


def test_the_cache_is_reused_and_a_damaged_entry_is_rebuilt(tmp_path):
    script = tmp_path / "build.py"
    script.write_text(
        "from sweep.native.libraries import generated\n"
        "from sweep.native.emit import Formula\n"
        "from sweep.model.expression import ONE\n"
        "def generate():\n"
        "    print('built')\n"
        "    return {'f': Formula([], [], [ONE])}, {'answer': 42}\n"
        "print(generated('key', generate).facts['answer'])\n"
    )

    def run():
        environment = os.environ | {"SWEEP_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, script], env=environment, text=True).split()

    assert run() == ["built", "42"]
    assert run() == ["42"]
    (entry,) = (path for path in (tmp_path / "kernels").iterdir() if not path.suffix)
    entry.write_bytes(entry.read_bytes()[:-1] + b"!")
    assert run() == ["built", "42"]
