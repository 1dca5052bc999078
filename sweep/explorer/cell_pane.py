"""The part of the page that shows the chosen cell: its portrait, its time series and its report."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from bokeh import events, models

from sweep.explorer.close_ups import MOST_STRIPS, CloseUp
from sweep.explorer.frames import Frame, markup_block, text_block, writer
from sweep.explorer.pictures import Picture
from sweep.explorer.wishes import Wishes
from sweep.maps.cell_report import cell_report
from sweep.maps.stored_results import Results

_Drawn = tuple[CloseUp, str, str]  # with its legend and a remark
_SEEKING = "Seeking separatrices and unstable cycles…"


class CellPane:
    def __init__(self, wishes: Wishes) -> None:
        self._wishes = wishes
        self._close_up: CloseUp | None = None
        self._portrait, self._strips = Frame("portrait"), [Frame(f"strip {k}") for k in range(MOST_STRIPS)]
        self._portrait.plot.on_event(events.Tap, self._start_there)
        self._legend, self._remark = markup_block("cell legend"), text_block("remark")
        self._report = text_block("report", **{"white-space": "pre-wrap", "font-size": "12px", "overflow-y": "auto"})
        self._report.update(sizing_mode="stretch_width", min_width=160)
        plots = [frame.plot for frame in (self._portrait, *self._strips)]
        self.columns = models.Column(*plots, self._remark, self._legend), self._report

    def fit(self, width: float, height: float, sharpness: float) -> None:
        """To a window. The report takes the width that is left, or goes below the map if that is too little."""
        self._sharpness = sharpness
        self._pixels = int(np.clip(0.24 * width, 200, 520)), int(np.clip(height - 170, 420, 900))
        self._legend.width = self._remark.width = self._pixels[0] + 66
        self._report.max_height = int(max(height - 30, 400))

    def inspect(self, chosen: Results) -> None:
        cell = Results(chosen.ds.copy())
        self._remark.text, self._close_up = "Integrating…", None

        def report() -> str:
            cell.ds.load()  # a fresh sweep's files go with the next zoom
            return "\n".join(cell_report(cell))

        def integrate() -> _Drawn:
            close_up = CloseUp(cell, self._pixels, self._sharpness)
            return close_up, close_up.legend(), _SEEKING * bool(close_up.portrait)

        def show_sketch(drawn: _Drawn) -> None:
            self._show(drawn)
            if (close_up := drawn[0]).portrait:
                finish = partial(self._finish_portrait, close_up)
                self._wishes.ask("portrait", close_up.full_portrait, finish, writer(self._remark))

        self._wishes.drop("start", "portrait")
        self._wishes.ask("report", report, writer(self._report), writer(self._report))
        self._wishes.ask("cell", integrate, show_sketch, self._clear)

    def _finish_portrait(self, close_up: CloseUp, portrait: Picture) -> None:
        def adopt() -> str:
            close_up.adopt(portrait)
            return close_up.legend()

        def show(legend: str) -> None:
            if close_up is self._close_up:
                remark = self._remark.text.replace(_SEEKING, "Click in the portrait to start there.")
                self._show((close_up, legend, remark))

        self._wishes.ask("adoption", adopt, show, writer(self._remark))

    def _show(self, drawn: _Drawn) -> None:
        self._close_up, self._legend.text, self._remark.text = drawn
        self._portrait.show(self._close_up.portrait)
        for frame, picture in itertools.zip_longest(self._strips, self._close_up.strips):
            frame.show(picture)

    def _clear(self, complaint: str) -> None:
        self._legend.text, self._remark.text = "", complaint
        for frame in self._portrait, *self._strips:
            frame.show(None)

    def _start_there(self, event: Any) -> None:
        if (close_up := self._close_up) and self._portrait.holds(event.x, event.y):

            def follow() -> _Drawn:
                remark = close_up.follow((event.x, event.y))
                return close_up, close_up.legend(), remark

            self._wishes.ask("start", follow, self._show, writer(self._remark))
