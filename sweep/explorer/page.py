"""The page: its map, the controls, and what each does."""

import base64
import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from bokeh import events, models
from bokeh.document import Document

from sweep.explorer.cell_pane import CellPane
from sweep.explorer.frames import Frame, markup_block, text_block, writer
from sweep.explorer.fresh_sweeps import FreshSweep, passes, zoomed_job
from sweep.explorer.pictures import Picture
from sweep.explorer.sources import Source
from sweep.explorer.views import View, first_map, plain_axes, supported_maps
from sweep.explorer.wishes import Wishes
from sweep.job.starter import job_text
from sweep.maps import phrases
from sweep.maps.figures.named_maps import MAPS
from sweep.maps.stored_results import Results

_TICK = 500  # milliseconds between looks at a running store or sweep
_HEIGHTS = {"strip": 120, "wide": 340}  # pixels
_NARROWEST = 1e-11  # of a box, against its values: in less, rounding would merge its cells
_HINT = "Click a cell to look at it. Drag a box, or scroll, to zoom in."
_TITLE = "sweep explorer"
_MEASURE = "screen.tags = [window.innerWidth, window.innerHeight, window.devicePixelRatio]"


class Page:
    def __init__(self, document: Document, source: Source) -> None:
        self._document, self._source, self._results = document, source, source.results
        self._wishes = Wishes(document)
        self._cell = CellPane(self._wishes)
        self._fresh: FreshSweep | None = None
        self._question: object = None  # that the fresh sweep answers
        self._chosen = not plain_axes(self._results)  # whether there is a cell to look at
        self._setting = False  # the page itself is moving the controls
        root = self._lay_out()
        document.title = _TITLE
        # Bokeh passes on only those events that were listened for before their models joined the document.
        self._whole.on_click(lambda: self._look(replace(self._view, box={})))
        self._map.plot.on_event(events.MouseMove, self._hover)
        self._map.plot.on_event(events.Tap, self._click)
        self._map.plot.on_event(events.RangesUpdate, self._zoom)
        # Nothing is drawn until the browser has told the size of its window.
        self._status.on_change("tags", lambda attr, old, new: self._begin(*new))
        document.add_root(root)
        document.js_on_event(events.DocumentReady, models.CustomJS(args={"screen": self._status}, code=_MEASURE))

    def _lay_out(self) -> Any:
        results = self._results
        titles = [(name, MAPS[name].title) for name in supported_maps(results)]
        self._name: Any = models.Select(name="name", options=list(titles), width=190)
        subjects = [*results.species, *results.observables]
        self._subject: Any = models.AutocompleteInput(name="subject", completions=subjects, restrict=False, width=120)
        self._subject.update(min_characters=0, placeholder="species")
        self._axes: Any = models.Select(name="axes", visible=False)
        self._whole: Any = models.Button(name="whole", label="Whole map", disabled=True)
        self._sliders: dict[str, Any] = {
            axis: models.Slider(
                name=f"slider {axis}", start=0, end=n - 1, value=n // 2, show_value=False, tooltips=False
            )
            for axis, n in zip(results.axes, results.shape, strict=True)
            if n > 1
        }
        self._map = Frame("map")
        self._mark = models.ColumnDataSource({"x": [], "y": []})
        for colour, width in ("white", 4), ("black", 1.5):  # a crosshair, since closed shapes mark bifurcations
            crosshair = models.Scatter(marker="cross", size=18, line_color=colour, line_width=width)
            self._map.plot.add_glyph(self._mark, crosshair)
        box, wheel = models.BoxZoomTool(), models.WheelZoomTool(zoom_on_axis=False, maintain_focus=False)
        self._map.plot.add_tools(box, wheel)
        self._map.plot.toolbar.update(active_drag=box, active_scroll=wheel)
        self._title = text_block("title", **{"font-weight": "bold"})
        self._reading, self._status = text_block("reading"), text_block("status", "Drawing…")
        self._legend, self._job = markup_block("legend"), markup_block("job")
        for slider in self._sliders.values():
            slider.update(visible=False, sizing_mode="stretch_width")
        controls = models.Row(self._name, self._subject, self._axes, self._whole)
        left = [controls, *self._sliders.values(), self._title, self._reading, self._map.plot, self._legend]
        columns = models.Column(*left, self._status, self._job), *self._cell.columns
        return models.Row(*columns, styles={"flex-wrap": "wrap"}, margin=6, sizing_mode="stretch_width")

    def _begin(self, width: float, height: float, sharpness: float) -> None:
        self._sharpness = float(np.clip(sharpness, 1, 2))
        across, up = int(np.clip(0.36 * width, 350, 800)), int(np.clip(height - 300, 280, 720))
        for div in self._title, self._reading, self._legend, self._status:
            div.width = across + 66
        self._cell.fit(width, height, self._sharpness)
        self._view = View("", "", (), {}, (across, up))
        self._wishes.ask("map", partial(first_map, self._results), self._listen, self._clear)

    def _listen(self, first: tuple[str, str]) -> None:
        self._name.value, self._subject.value = first
        for widget in self._name, self._subject, self._axes:
            widget.on_change("value", lambda attr, old, new, widget=widget: self._choose(widget))
        for slider in self._sliders.values():
            slider.on_change("value", lambda attr, old, new: self._slide())
        self._document.add_periodic_callback(self._tick, _TICK)
        at = {axis: float(self._results[axis][len(self._results[axis]) // 2]) for axis in self._results.axes}
        self._view = replace(self._view, at=at)
        self._choose(None)
        self._inspect()

    def _choose(self, widget: Any) -> None:
        if self._setting:
            return
        name, axes = self._name.value, plain_axes(self._results)
        choices = {", ".join(x): x for x in itertools.combinations(axes, min(MAPS[name].axes[1], len(axes)))}
        self._setting = True
        self._subject.update(value=self._subject.value * (widget is not self._name), visible=bool(MAPS[name].subjects))
        key = self._axes.value if self._axes.value in choices else next(iter(choices))
        self._axes.update(options=list(choices), value=key, visible=len(choices) > 1)
        self._setting = False
        box = self._view.box if choices[key] == self._view.axes else {}
        self._look(replace(self._view, name=name, subject=self._subject.value.strip(), axes=choices[key], box=box))

    def _slide(self) -> None:
        if not self._setting:
            hidden = {x: slider for x, slider in self._sliders.items() if x not in self._view.axes}
            at = {axis: float(self._results[axis][int(slider.value)]) for axis, slider in hidden.items()}
            self._look(replace(self._view, at=self._view.at | at))
            self._inspect()

    def _zoom(self, event: Any) -> None:
        if (picture := self._map.picture) and self._drawn(picture):
            box, whole = {}, {x: (self._results[x].min(), self._results[x].max()) for x in self._view.axes}
            for k, (axis, ends) in enumerate(zip(whole, ((event.x0, event.x1), (event.y0, event.y1)), strict=False)):
                # A map's outer cells reach past the job's values, to where the model may mean nothing.
                low, high = np.clip([picture.value(k, end) for end in ends], *whole[axis]).tolist()
                box[axis] = low, high
            if all(high - low > _NARROWEST * max(-low, high) for low, high in box.values()):
                self._look(replace(self._view, box={} if box == whole else box))
            else:
                self._draw()

    def _look(self, view: View) -> None:
        """Draw a view, and sweep its box afresh unless that is under way."""
        chosen, results = MAPS[view.name], self._results
        free = [*view.axes, *(results.pooled if chosen.pooling else ())]
        self._setting = True
        for axis, slider in self._sliders.items():
            place = results.nearest(axis, view.at[axis])
            title = phrases.place({axis: results[axis][place].item()}, 6) + " for the cell beside" * (axis in free)
            slider.update(title=title, value=place, visible=axis not in view.axes)
            view = view if axis in view.axes else replace(view, at=view.at | {axis: float(results[axis][place])})
        self._setting = False
        self._view, self._whole.disabled = view, not view.box
        question = view.box, [view.at[x] for x in results.axes if x not in free], free, "risk" in chosen.needs
        if question != self._question:
            self._question, self._job.text = question, ""
            self._discard()
            if passes(results, view):
                self._fresh = FreshSweep(results, view, lambda: self._wishes.soon(self._draw))
            if view.box:
                job = partial(zoomed_job, results, view, view.pixels)
                offer = partial(self._offer, " × ".join(map(str, view.pixels[: len(view.axes)])))
                self._wishes.ask("job", lambda: job_text(job().table()), offer, writer(self._status))
            else:
                self._wishes.drop("job")
        self._status.text = "Drawing…"
        self._draw()

    def _offer(self, size: str, text: str) -> None:
        data = base64.b64encode(text.encode()).decode()
        link = f'<a download="zoom.toml" href="data:application/toml;base64,{data}">Save the job of this box</a>'
        self._job.text = f"{link}, of {size} cells"

    def _finest(self) -> Results:
        return (self._fresh and self._fresh.results) or self._results

    def _draw(self) -> None:
        view, results, activity = self._view, self._finest(), self._activity()

        def paint() -> tuple[Picture, str]:
            panel, (across, up) = view.panel(results), view.pixels
            pixels = across, min(up, _HEIGHTS.get(panel.shape, up))
            picture = Picture(panel, pixels, self._sharpness, list(view.box.values()))
            return picture, picture.legend()

        def show(painted: tuple[Picture, str]) -> None:
            picture, self._legend.text = painted
            self._title.text, self._status.text, self._reading.text = picture.title, activity, _HINT
            for k, span in enumerate(self._map.ranges if not view.box else ()):
                span.bounds = picture.sides[k].ends if k < len(view.axes) else None
            self._map.show(picture)
            self._mark_cell()

        self._wishes.ask("map", paint, show, self._clear)

    def _clear(self, complaint: str) -> None:
        self._map.show(None)
        self._title.text, self._legend.text, self._status.text = "", "", complaint

    def _activity(self) -> str:
        if self._fresh:
            return self._fresh.activity
        return f"Parts of the store still to be computed: {self._source.waiting:,}." if self._source.waiting else ""

    def _tick(self) -> None:
        if self._fresh and self._map.picture and self._fresh.activity.startswith("Sweeping"):
            self._status.text = self._fresh.activity
        if self._source.waiting or self._source.results is not self._results:
            self._ask_once_more()

    def _ask_once_more(self) -> None:
        """Only when the last look has been drawn, or a large store would never be."""

        def show(_: None) -> None:
            self._wishes.drop("store")
            if self._source.results is not self._results:
                self._results = self._source.results
                self._draw()

        if "store" not in self._wishes:
            self._wishes.ask("store", self._source.refresh, show, writer(self._status))

    def _hover(self, event: Any) -> None:
        if (picture := self._map.picture) and self._drawn(picture) and None not in (event.x, event.y):
            self._reading.text = picture.reading(self._view.axes, (event.x, event.y))

    def _drawn(self, picture: Picture) -> bool:
        """Whether the picture is on the axes that were last asked for."""
        return bool(self._view.axes) and tuple(plain_axes(picture.panel.results)) == self._view.axes

    def _click(self, event: Any) -> None:
        if (picture := self._map.picture) and self._drawn(picture) and self._map.holds(event.x, event.y):
            places = picture.cell(self._view.axes, (event.x, event.y))
            at = {axis: float(picture.panel.results[axis][k]) for axis, k in places.items()}
            self._view, self._chosen = replace(self._view, at=self._view.at | at), True
            self._inspect()

    def _mark_cell(self) -> None:
        picture, view = self._map.picture, self._view
        marked = picture and self._chosen and self._drawn(picture)
        point = [picture.position(k, view.at[x]) for k, x in enumerate(view.axes)] if picture and marked else []
        point += [min(picture.sides[1].ends)] if picture and len(point) == 1 else []
        self._mark.data = {"x": point[:1], "y": point[1:]}

    def _inspect(self) -> None:
        """The cell is the fresh sweep's if it lies in that, and otherwise the store's."""
        if not self._chosen:
            return
        at, results = self._view.at, self._finest()
        if not all(results[x].min() <= at[x] <= results[x].max() for x in results.axes):
            results = self._results
        self._mark_cell()
        self._cell.inspect(results.select({axis: at[axis] for axis in results.axes}, 0))

    def _discard(self) -> None:
        fresh, self._fresh = self._fresh, None
        if fresh:
            fresh.discard()

    def close(self) -> None:
        self._wishes.close()
        self._discard()
