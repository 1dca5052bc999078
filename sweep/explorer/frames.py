"""The Bokeh models that show things: a picture inside axes of its own, and blocks of text."""

from collections.abc import Callable
from typing import Any

from bokeh.models import ColumnDataSource, Div, FixedTicker, ImageRGBA, LinearAxis, PlainText, Plot, Range1d

from sweep.explorer.pictures import Picture


def text_block(name: str, text: str = "", **styles: str) -> Any:
    return Div(name=name, text=text, render_as_text=True, disable_math=True, styles=styles, margin=(2, 5))


def markup_block(name: str) -> Any:
    """Users' text must be escaped before it goes in."""
    wide = ":host > div { width: 100% }"  # or a colour bar would be only as long as its label
    return Div(name=name, disable_math=True, styles={"font-size": "12px"}, stylesheets=[wide], margin=(2, 5))


def writer(block: Any) -> Callable[[str], None]:
    return lambda text: block.update(text=text)


class Frame:
    def __init__(self, name: str) -> None:
        self.picture: Picture | None = None
        self.ranges: list[Any] = [Range1d(0, 1), Range1d(0, 1)]
        self.plot: Any = Plot(name=name, x_range=self.ranges[0], y_range=self.ranges[1], visible=False)
        self.plot.update(toolbar_location=None, min_border_left=62, min_border_right=14, outline_line_color="#444444")
        self._pixels = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")})
        self.plot.add_glyph(self._pixels, ImageRGBA(image="image", x="x", y="y", dw="dw", dh="dh"))
        self._axes: list[Any] = [LinearAxis(ticker=FixedTicker(), axis_label_text_font_style="normal") for _ in "xy"]
        for axis, place in zip(self._axes, ("below", "left"), strict=True):
            axis.axis_label_text_font_size = "12px"
            self.plot.add_layout(axis, place)

    def show(self, picture: Picture | None) -> None:
        self.picture, self.plot.visible = picture, picture is not None
        if picture is None:
            return
        self.plot.update(frame_width=picture.pixels[0], frame_height=picture.pixels[1])
        for axis, side in zip(self._axes, picture.sides, strict=True):
            # Bokeh would read a string between some delimiters as TeX.
            axis.axis_label = PlainText(side.label)
            axis.ticker.ticks = list(side.ticks)
            axis.major_label_overrides = {position: PlainText(text) for position, text in side.ticks.items()}
        for span, side in zip(self.ranges, picture.sides, strict=True):
            span.update(start=side.ends[0], end=side.ends[1])
        (left, right), (bottom, top) = (sorted(side.ends) for side in picture.sides)
        self._pixels.data = {"image": [picture.image], "x": [left], "y": [bottom]} | {
            "dw": [right - left],
            "dh": [top - bottom],
        }

    def holds(self, x: float | None, y: float | None) -> bool:
        """Bokeh also reports clicks on the margins."""
        ends = [sorted((span.start, span.end)) for span in self.ranges]
        return all(at is not None and low <= at <= high for at, (low, high) in zip((x, y), ends, strict=True))
