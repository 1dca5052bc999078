"""Drawing a store: on the screen, on a user's axes, or into a file. matplotlib is imported on first use."""

import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError, InputWarning
from sweep.maps.stored_results import Results
from sweep.store.output_files import checked_path, replacing

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sweep.maps.figures.named_maps import Panel

FORMATS = ".png", ".pdf", ".svg"
_DOTS_PER_INCH = 160  # a panel then has a dot for each cell of a 512 x 512 map
_WIDE_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
    *("PingFang SC", "Hiragino Sans", "Arial Unicode MS"),
)
_PRINT_DOTS_PER_INCH = 400  # for the meshes in a PDF or SVG file


def plot(
    ds: "xr.Dataset",
    map: str | None = None,
    *,
    at: dict[str, float] | None = None,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Figure":
    """Draw a map of a store, and return the figure that holds it.

    `map` is a name such as "regime" or "mean:u", or several joined by commas; None is the default figure of a run.
    `at` fixes axes at their nearest values, and may pick a `member` or a `time`. Axes that the map cannot show are
    fixed at their middles. With `ax`, the map's first panel is drawn there; otherwise pyplot makes a new figure.
    """
    from matplotlib.axes import Axes

    from sweep.maps.figures.named_maps import panels
    from sweep.maps.figures.page_layout import compose, draw_on

    chosen = panels(Results(ds), map, at)
    if ax is not None:
        if not isinstance(ax, Axes):
            raise InputError("ax must be one matplotlib Axes. From plt.subplots(1, 2), give one of the two.")
        draw_on(ax, chosen[0], legend)
        return ax.figure.figure
    from matplotlib import pyplot

    figure = pyplot.figure()
    try:
        compose(figure, chosen, legend)
    except BaseException:
        pyplot.close(figure)
        raise
    return figure


def save(
    ds: "xr.Dataset",
    path: str | os.PathLike[str],
    map: str | None = None,
    at: dict[str, float] | None = None,
) -> Path:
    """Write what `plot` draws to a .png, .pdf or .svg file, with no need of a display. Returns the path."""
    from sweep.maps.figures.named_maps import panels

    target = checked_path(path, FORMATS)
    overview = map is None and target.suffix.lower() == ".png"
    write_panels(panels(Results(ds), map, at, overview), target)
    return target


@contextmanager
def _any_script() -> Iterator[None]:
    """Fall back on whatever wider fonts are installed, and say once if some characters are in none."""
    from matplotlib import rcParams
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    rcParams["font.family"] = [*rcParams["font.family"], *(name for name in _WIDE_FONTS if name in installed)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph|Matplotlib currently does not support")
        yield
    others = [x for x in caught if not str(x.message).startswith(("Glyph", "Matplotlib currently does not support"))]
    for other in others:
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if len(others) < len(caught):
        advice = "Install Noto Sans CJK, or name a font that has them as font.family in your matplotlibrc."
        warnings.warn(f"some characters of the labels are in no font, and show as boxes. {advice}", InputWarning, 2)


def write_panels(panels: "Sequence[Panel]", target: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from sweep.maps.figures.page_layout import compose

    kind, image = target.suffix.lower()[1:], io.BytesIO()
    # Journals refuse Type 3 fonts, and TeX would run the model's text as commands.
    settings: Any = {"pdf.fonttype": 42, "text.usetex": False, "savefig.bbox": "standard", "hatch.linewidth": 0.6}
    with rc_context(settings), _any_script():
        figure = Figure(dpi=_DOTS_PER_INCH)
        FigureCanvasAgg(figure)
        compose(figure, panels, legend=True)
        if kind == "png":
            figure.savefig(image, format=kind, dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 1})
        else:
            figure.savefig(image, format=kind, dpi=_PRINT_DOTS_PER_INCH)
    with replacing(target) as draft:
        draft.write_bytes(image.getvalue())


def warm_up() -> None:
    """Import the drawing code, and what its libraries load on first use, while there is nothing to draw yet."""
    import xarray as xr
    from matplotlib.figure import Figure

    import sweep.maps.figures.page_layout  # noqa: F401

    xr.Dataset({"regime": ("x", [0, 1])}, {"x": [0.0, 1.0]}).isel(x=0).compute()
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "Regime")
    figure.savefig(io.BytesIO(), format="png")
