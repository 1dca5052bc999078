"""One cell beside the map: the report and panels of `sweep inspect`, and trajectories from the user's own starts."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.explorer.legend_markup import legend_markup
from sweep.explorer.pictures import Picture
from sweep.maps import phrases
from sweep.maps.figures import legends
from sweep.maps.figures.inspection import cell_panels
from sweep.maps.figures.named_maps import MAPS
from sweep.maps.figures.painting import note
from sweep.maps.figures.phase_portrait import phase_portrait
from sweep.maps.reruns import member_starts, trajectories
from sweep.maps.stored_equations import Equations
from sweep.maps.stored_results import Results

MOST_STRIPS = 4
_SKETCH = replace(MAPS["phase"], draw=partial(phase_portrait, sketch=True))
_OWN_PATH: dict[str, Any] = {"color": legends.ROSE, "linewidth": 1, "label": "your starts"}
_OWN_PATH |= {"marker": "o", "markersize": 3.5, "markevery": [0], "scalex": False, "scaley": False}


class CloseUp:
    """Its portrait is at first a sketch, so that a click is answered at once."""

    def __init__(self, cell: Results, pixels: tuple[int, int], sharpness: float) -> None:
        self.cell, self._sharpness = cell, sharpness
        panels, (width, height) = cell_panels(cell), pixels
        portrait = next((panel for panel in panels if panel.map is MAPS["phase"]), None)
        strips = [panel for panel in panels if panel is not portrait]
        strips = strips[: MOST_STRIPS - 1] + strips[MOST_STRIPS - 1 :][-1:]
        self.portrait = (
            Picture(replace(portrait, map=_SKETCH), (width, height // 2), sharpness, []) if portrait else None
        )
        each = min(max((height // 2 if portrait else height) // len(strips) - 50, 60), 180)
        self.strips = [Picture(panel, (width, each), sharpness, []) for panel in strips]
        for upper, lower in pairwise(self.strips):
            if upper.sides[0].label == lower.sides[0].label:
                upper.sides[0] = replace(upper.sides[0], label="")

    def full_portrait(self) -> Picture:
        assert self.portrait
        return Picture(replace(self.portrait.panel, map=MAPS["phase"]), self.portrait.pixels, self._sharpness, [])

    def adopt(self, portrait: Picture) -> None:
        """In place of the sketch, and with the paths that the user has started meanwhile."""
        assert self.portrait
        for line in self.portrait.ax.lines:
            if line.get_label() == _OWN_PATH["label"]:
                _add_path(portrait, *line.get_data())
        self.portrait = portrait

    def legend(self) -> str:
        pictures = filter(None, [self.portrait, *self.strips])
        bars = "".join(picture.legend() for picture in self.strips if not picture.entries)
        entries = [x for picture in pictures for x in picture.entries]
        if self.portrait and self.portrait.panel.note:
            entries.insert(0, note(f"the portrait is {self.portrait.panel.note}"))
        return bars + legend_markup(entries, None, self._sharpness)

    def follow(self, point: tuple[float, float]) -> str:
        """Add the trajectory from a position in the portrait. Species that it does not show start as member 0 does."""
        assert self.portrait
        cell, times = self.cell, self.portrait.panel.results["time"]
        places = [cell.place_of(name) for name in cell.living[:2]]
        delays = Equations(cell).delays if len(places) == 1 else []
        start = member_starts(cell)[0]
        for side, place in enumerate([*places, *places] if delays else places):  # a constant past, at the height
            start[place] = self.portrait.value(side, point[side])
        if (start[~cell.signed] < 0).any():
            raise InputError("a density cannot start below zero. Click inside the axes.")
        path = trajectories(cell, {}, (0, times[-1], len(times)), start[None])[0, 0]
        series = [strip for strip in self.strips if strip.panel.map is MAPS["series"]]
        lines = [(strip, times, path[:, cell.place_of(strip.panel.subject)]) for strip in series]
        y = path[:, places[-1]]
        x = np.interp(times - delays[-1], times, y) if delays else path[:, places[0]]
        lines.append((self.portrait, x, y if delays or len(places) == 2 else 0 * y))
        for picture, x, y in lines:
            _add_path(picture, x, y)
        first, last = (phrases.place(dict(zip(cell.species, state, strict=True))) for state in (start, path[-1]))
        return f"From {first}: " + (
            f"{last} at time {times[-1]:g}." if np.isfinite(path[-1]).all() else "it ends early."
        )


def _add_path(picture: Picture, x: Any, y: Any) -> None:
    picture.entries += picture.ax.plot(x, y, **_OWN_PATH)
    picture.render()
