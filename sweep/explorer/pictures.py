"""A panel of the static figures, taken apart for a page: the pixels inside its frame, its ticks and its words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sweep.explorer.legend_markup import legend_markup, words
from sweep.maps import phrases
from sweep.maps.figures.named_maps import Panel

_DOTS_PER_INCH = 96  # of CSS
_LETTER = 5.5  # pixels, on average
# The sign of the values on such scales. matplotlib's own symlog positions would differ from one zoom to the next.
_LOGARITHMIC = {"log": 1, "symlog": -1}


@dataclass(frozen=True)
class Side:
    """Positions are on the axis' own scale, so that the page needs no scale but the linear one."""

    label: str
    ends: tuple[float, float]
    ticks: dict[float, str]


class Picture:
    """`limits` are those across and up, where they are not left to the panel. `sharpness` is dots for each pixel."""

    def __init__(
        self, panel: Panel, pixels: tuple[int, int], sharpness: float, limits: list[tuple[float, float]]
    ) -> None:
        self.panel, self.pixels = panel, pixels
        figure = Figure(tuple(np.divide(pixels, _DOTS_PER_INCH)), _DOTS_PER_INCH * sharpness, facecolor="white")
        self._canvas, self.ax = FigureCanvasAgg(figure), figure.add_axes((0, 0, 1, 1))
        self.entries = panel.draw(self.ax)
        for text in self.ax.texts:  # a user's settings must not hand the model's text to TeX
            text.set_usetex(False)
        self.ax.set(**dict(zip(("xlim", "ylim"), limits, strict=False)))
        self._axes = self.ax.xaxis, self.ax.yaxis
        self._fills: list[Any] = [*self.ax.images, *(x for x in self.ax.collections if isinstance(x, QuadMesh))]
        self._bar = next((fill.colorbar for fill in self._fills if fill.colorbar), None)
        self.sides = [self._side(0, self.ax.get_xlim()), self._side(1, self.ax.get_ylim())]
        self.title = words("; ".join(filter(None, (panel.map.title, panel.details))))
        self.ax.set_axis_off()
        for bar in self.ax.child_axes:
            bar.set_visible(False)
        self.render()

    def render(self) -> None:
        self._canvas.draw()
        self.image = np.asarray(self._canvas.buffer_rgba())[::-1].copy().view(np.uint32)[..., 0]

    def legend(self) -> str:
        return legend_markup(self.entries, self._bar, self.ax.figure.dpi / _DOTS_PER_INCH)

    def _side(self, side: int, ends: tuple[float, float]) -> Side:
        axis, (low, high) = self._axes[side], sorted(ends)
        values = list(axis.get_majorticklocs())
        if axis.get_scale() != "linear" and sum(low <= x <= high for x in values) < 2:
            values = list(MaxNLocator(5).tick_values(low, high))
        linear, digits = axis.get_scale() == "linear", 4 + max(int(np.log10(max(-low, high) / (high - low))), 0)
        labels = [f"{0 if linear and abs(x) < 1e-9 * (high - low) else x:.{digits}g}" for x in values]
        if isinstance(formatter := axis.get_major_formatter(), FuncFormatter):
            labels = list(map(words, formatter.format_ticks(values)))
        ticks = {self.position(side, x): text for x, text in zip(values, labels, strict=True) if low <= x <= high}
        label = words(axis.get_label_text())
        if len(label) * _LETTER > self.pixels[side] + 20:  # the name without its meaning is better than half of that
            label = label.partition(": ")[0]
        return Side(label, (self.position(side, ends[0]), self.position(side, ends[1])), ticks)

    def position(self, side: int, value: float) -> float:
        sign = _LOGARITHMIC.get(self._axes[side].get_scale())
        return float(sign * np.log10(sign * value) if sign else value)

    def value(self, side: int, position: float) -> float:
        sign = _LOGARITHMIC.get(self._axes[side].get_scale())
        return float(sign * np.power(10.0, sign * position) if sign else position)

    def cell(self, axes: tuple[str, ...], point: tuple[float, float]) -> dict[str, int]:
        """The place along each axis of the cell that is drawn at a position."""
        results = self.panel.results
        values = {x: np.clip(self.value(k, point[k]), results[x].min(), results[x].max()) for k, x in enumerate(axes)}
        return {axis: results.nearest(axis, value) for axis, value in values.items()}

    def reading(self, axes: tuple[str, ...], point: tuple[float, float]) -> str:
        """That cell's coordinates, and the class or the number that the map gives it."""
        results, places = self.panel.results, self.cell(axes, point)
        column, row = [*places.values(), 0, 0][:2]
        found: list[str] = []
        for fill in self._fills if axes else ():
            cell = fill.get_array()[row, column]
            if np.ndim(cell):
                areas = (x for x in self.entries if isinstance(x, Patch) and cell[3])
                same = (x for x in areas if np.allclose(to_rgba(x.get_facecolor()), cell / 255, atol=0.002))
                found += dict.fromkeys(words(x.get_label()) for x in same)
            elif cell is not np.ma.masked:
                found.append(f"{cell:.6g}")
        if len(axes) == 1 and self.panel.map.axes != (1, 1):  # a diagram has many values in a cell
            lines = [
                np.asarray(x.get_ydata()) for x in self.ax.lines if np.array_equal(x.get_xdata(), results[axes[0]])
            ]
            found += [f"{y[column]:.6g}" for y in lines if len(lines) == 1 and np.isfinite(y[column])]
        where = phrases.place({axis: float(results[axis][k]) for axis, k in places.items()}, 6)
        return ": ".join(filter(None, (where, " or ".join(found))))
