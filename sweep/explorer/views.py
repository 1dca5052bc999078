"""Which map of which cells is in view, and reading no more of them than the screen can show."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.maps.figures.named_maps import MAPS, Panel, panels
from sweep.maps.sensitivity import saltelli_axes
from sweep.maps.stored_results import Results

Box = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class View:
    name: str  # of the map
    subject: str
    axes: tuple[str, ...]  # across, and up
    at: dict[str, float]  # every axis' value: the chosen cell
    pixels: tuple[int, int]
    box: Box = field(default_factory=dict)  # empty for the whole map

    def sliced(self, results: Results) -> Results:
        """With the axes that are out of view fixed, but for those whose rows the map takes together."""
        free = [*self.axes, *(results.pooled if MAPS[self.name].pooling else ())]
        places = {axis: results.nearest(axis, self.at[axis]) for axis in results.axes if axis not in free}
        return Results(results.ds.isel(places))

    def spans(self, results: Results) -> list[range]:
        """The places of the cells in view along each axis, with a neighbour on each side to fill the frame."""
        spans = []
        for axis in self.axes:
            values = results[axis]
            ends = [results.nearest(axis, x) for x in np.clip(self.box.get(axis, ()), values.min(), values.max())]
            spans.append(range(len(values))[max(min(ends) - 1, 0) : max(ends) + 2] if ends else range(len(values)))
        return spans

    def panel(self, results: Results) -> Panel:
        spans = self.spans(results)
        strides = [max(round(len(span) / pixels), 1) for span, pixels in zip(spans, self.pixels, strict=False)]
        cuts = {x: slice(span.start, span.stop, n) for x, span, n in zip(self.axes, spans, strides, strict=True)}
        part = Results(self.sliced(results).ds.isel(cuts))
        panel = panels(part, f"{self.name}:{self.subject}", None)[0]
        return replace(panel, note=f"1 cell in {math.prod(strides)} shown") if math.prod(strides) > 1 else panel


def plain_axes(results: Results) -> list[str]:
    """Those that a map can have across or up."""
    return [axis for axis, n in zip(results.axes, results.shape, strict=True) if n > 1 and axis not in results.joint]


def supported_maps(results: Results) -> list[str]:
    count, spatial = len(plain_axes(results)), "position" in results.ds.sizes
    possible = {
        "turing": "turing_mode" in results.ds,
        "extinction_time": "extinction_time" in results.ds,
        "evidence": results.holds("attractor_evidence"),
        "yield": bool(results.observables),
        "risk_yield": bool(results.model.get("observables")),
        "chance": bool(results.pooled),
        "scatter": bool(results.pooled),
        "sensitivity": bool(results.pooled and saltelli_axes(results)),
        "space_time": spatial,
        "profile": spatial,
    }
    return [
        name
        for name, chosen in MAPS.items()
        if any(map(results.has, chosen.needs)) and possible.get(name, True) and chosen.axes[0] <= count
        if chosen.axes[1] or not count or name == "scatter"  # the others of one cell are drawn beside the map
    ]


def first_map(results: Results) -> tuple[str, str]:
    """The name and subject of the risk, or else the first full-sized map, in a run's figure of a sample of cells."""
    sample = {axis: slice(None, None, max(results.ds.sizes[axis] // 32, 1)) for axis in plain_axes(results)}
    drawn = panels(Results(results.ds.isel(sample)), None, None)
    panel = min(drawn, key=lambda panel: (panel.map is not MAPS["risk"], panel.shape == "strip"))
    return next(name for name, chosen in MAPS.items() if chosen is panel.map), panel.subject
