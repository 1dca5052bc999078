"""A panel's legend and colour bar as HTML. This is the only markup that holds users' text, which it escapes."""

import base64
import io
from html import escape
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import Affine2D

from sweep.maps.figures.painting import Legend, Note

_WIDTH, _HEIGHT = 28, 12  # pixels of a legend's sample


def words(label: object) -> str:
    """Undoes what `legends.plain` did for matplotlib's sake."""
    return " ".join(str(label).replace(r"\$", "$").replace("\u200b", "").split())


def legend_markup(entries: Legend, bar: Colorbar | None, sharpness: float) -> str:
    figure = Figure(dpi=96 * sharpness)
    items = dict.fromkeys(
        f'<span style="display: inline-block; margin-right: 12px">{_sample(entry, figure)} '
        f"{escape(words(entry.get_label()))}</span>"
        for entry in entries
    )
    return (_colour_bar(bar) if bar else "") + "".join(items)


def _sample(entry: Artist, figure: Figure) -> str:
    sample: Any
    if isinstance(entry, Line2D) and not isinstance(entry, Note):
        sample = Line2D([0, _WIDTH / 2, _WIDTH], [_HEIGHT / 2] * 3, markevery=[1])
    elif isinstance(entry, Patch):
        sample = Rectangle((1, 1), _WIDTH - 2, _HEIGHT - 2)
    else:
        return ""
    sample.update_from(entry)
    scale, file = figure.dpi / 96, io.BytesIO()
    sample.set(transform=Affine2D().scale(scale), clip_on=False, figure=figure)
    renderer = RendererAgg(round(_WIDTH * scale), round(_HEIGHT * scale), figure.dpi)
    sample.draw(renderer)
    imsave(file, np.asarray(renderer.buffer_rgba()), format="png")
    data = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="" width="{_WIDTH}" style="vertical-align: middle" src="data:image/png;base64,{data}">'


def _colour_bar(bar: Colorbar) -> str:
    colours = ", ".join(to_hex(colour) for colour in bar.cmap(np.linspace(0, 1, 33)))
    shares = {tick: float(bar.norm(tick)) for tick in np.asarray(bar.get_ticks())}
    ticks = "".join(
        f'<span style="position: absolute; left: {share:.1%}; transform: translateX(-50%)">{tick:.8g}</span>'
        for tick, share in shares.items()
        if -1e-9 <= share <= 1 + 1e-9
    )
    beyond = " (some cells lie beyond the scale)" * (bar.extend != "neither")
    return (
        f"<div>{escape(words(bar.ax.get_ylabel()))}{beyond}</div>"
        f'<div style="height: 10px; margin: 0 16px; background: linear-gradient(to right, {colours})"></div>'
        f'<div style="height: 20px; margin: 0 16px; position: relative">{ticks}</div>'
    )
