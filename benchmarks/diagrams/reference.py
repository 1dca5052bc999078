"""Known points of the diagrams' curves, which `python -m benchmarks.diagrams.scan` computes without sweep."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

FILE = Path(__file__).with_name("reference.csv")
COLUMNS = ["diagram", "kind", "first_axis", "second_axis", "period"]


class Known(NamedTuple):
    kind: str
    at: np.ndarray
    period: float  # infinite for a connection


def _rows() -> list[list[str]]:
    return list(csv.reader(FILE.read_text().splitlines()))[1:]


def load(diagram: str) -> list[Known]:
    return [Known(kind, np.array(at, float), float(period)) for name, kind, *at, period in _rows() if name == diagram]


def save(diagram: str, points: list[Known]) -> None:
    """Replace one diagram's points."""
    rows = [row for row in _rows() if row[0] != diagram]
    for kind, at, period in sorted(points, key=lambda point: (point.kind, *point.at)):
        rows.append([diagram, kind, *(f"{value:.8g}" for value in at), f"{period:.6g}"])
    rows.sort(key=lambda row: row[0])
    FILE.write_text("".join(",".join(row) + "\n" for row in [COLUMNS, *rows]))
