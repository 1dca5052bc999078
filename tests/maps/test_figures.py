import itertools

import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text

import sweep
from sweep.flags import BifurcationKind, Regime
from sweep.maps import plot, save
from sweep.maps.figures import legends
from sweep.maps.figures.named_maps import MAPS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def labels(figure):
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    return [text.get_text() for legend in legends for text in legend.get_texts()]


def colour_at(figure, x, y):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    column, row = figure.axes[0].transData.transform((x, y))
    return pixels[len(pixels) - 1 - int(row), int(column), :3] / 255


def assert_tidy(figure):
    """All text is on the page, and none of it touches other text."""
    boxes = []
    figure.canvas.draw()
    with pytest.MonkeyPatch.context() as patch:  # axes hold more tick labels than they draw
        patch.setattr(Text, "draw", lambda text, _: text.get_visible() and text.get_text() and boxes.append(text))
        figure.canvas.draw()
    extents = {text: text.get_window_extent().padded(-1) for text in boxes}
    assert extents
    for text, box in extents.items():
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for (first, one), (second, other) in itertools.combinations(extents.items(), 2):
        assert not one.overlaps(other), (first, second)


AXES = {
    "even": np.linspace(1, 4, 4),
    "uneven": [0, 1, 3, 10],
    "log": {"start": 0.01, "stop": 10, "num": 4, "scale": "log"},
    "negative log": {"start": -100, "stop": -0.1, "num": 4, "scale": "log"},
}


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("order", [1, -1])
def test_every_cell_is_drawn_where_it_belongs(pending, axis, order):
    ds = pending({"p": AXES[axis], "q": [1, 2, 3]})
    ds.regime.values[...] = (np.arange(12) % len(Regime)).reshape(4, 3)
    figure = plot(ds.isel(p=slice(None, None, order)).transpose("q", ...), "regime")
    assert_tidy(figure)
    for (i, j), code in np.ndenumerate(ds.regime.values):
        assert colour_at(figure, ds.p[i], ds.q[j]) == pytest.approx(to_rgb(legends.REGIMES[code][1]), abs=0.01)
    assert len(labels(figure)) == len(Regime)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_short_log_axis_has_ticks(pending, sign):
    figure = plot(pending({"p": {"values": sign * np.geomspace(0.15, 1.5, 9), "scale": "log"}}), "regime")
    ticks = figure.axes[0].get_xticks() * sign
    assert sorted(ticks[(ticks > 0.15) & (ticks < 1.5)]) == pytest.approx([0.2, 0.5, 1])
    assert_tidy(figure)


def test_a_line_does_not_magnify_rounding(pending, settle):
    ds = settle(pending({"p": [1, 2, 3]}), (2 + np.array([0, 1e-9, -1e-9]), 1, 1, 0))
    assert plot(ds, "mean:x").axes[0].get_ylim() == pytest.approx((1.8, 2.2))


def test_a_yield_that_is_not_known_to_be_safe_does_not_look_it(pending, settle):
    ds = settle(pending({"p": [1, 2, 3]}), (1, 1, 1, [1, 2, 3]))
    ds.regime[2] = Regime.DIVERGED  # a probe did
    said = set(labels(plot(ds, "yield")))
    assert {"not known to be safe", "(1 undecided cell left out)", "best safe yield: 2 at p = 2"} < said


def test_further_axes_are_sliced_and_the_title_says_where(pending):
    ds = pending({"p": [1, 2], "q": [1, 2], "s": [10, 20, 30]})
    ds.regime[:, :, 1], ds.regime[:, :, 2] = Regime.EXTINCTION, Regime.PARTIAL
    missing = "(no bifurcations: the job has over two axes)"
    middle, chosen = plot(ds, "regime"), plot(ds, "regime", at={"s": 28})
    assert "s = 20" in middle.axes[0].get_title() and labels(middle) == ["all species die out", missing]
    assert "s = 30" in chosen.axes[0].get_title() and labels(chosen) == ["some species die out", missing]
    assert plot(ds, "regime", at={"p": 1}).axes[0].get_ylabel() == "s"


@pytest.mark.parametrize("grid", [{}, {"p": [1, 2, 3]}, {"p": [1, 2, 3], "q": [1, 2]}], ids=len)
def test_a_pending_store_shows_nothing_but_that(pending, grid):
    assert_tidy(plot(pending(grid)))
    names = "regime,attractors,basins,stability,persistence,least_density,mean:x,period,return_rate,lyapunov"
    assert labels(plot(pending(grid), names)) == ["pending"]


def test_no_value_is_shown_for_an_undecided_cell(pending, settle):
    ds = settle(pending({"p": [1, 2], "q": [1, 2]}), ([[1, 2], [3, 4]], 1, 1, 0))
    ds.regime[1, 1] = Regime.UNRESOLVED
    for name in "mean:x", "least_density:x", "yield":
        figure = plot(ds, name)
        assert "unresolved" in labels(figure) and colour_at(figure, 2.3, 2.3).max() == 0


@pytest.mark.parametrize("regime", [Regime.UNRESOLVED, Regime.FAILED])
def test_such_a_cell_has_one_word_and_one_colour_in_every_panel(pending, settle, regime):
    ds = settle(pending({"p": [1, 2, 3]}), ([1, 2, 3], 1, 1, 0)).drop_dims("equilibrium")
    ds.regime[1], ds.persistence[1] = regime, np.nan
    figure, (word, colour) = plot(ds), legends.REGIMES[regime]
    assert sorted(labels(figure)) == sorted([word, "stable coexistence", "stable equilibrium"])
    assert [[patch.get_facecolor()[:3] for patch in ax.patches] for ax in figure.axes[1:]] == [[to_rgb(colour)]] * 3


@pytest.mark.parametrize("exponents", [[-2, -1, -0.5, 1e-15], [0, 0.1, 0.2, 0.3], [-20, -10, -1, 0.001]])
def test_the_lyapunov_bar_spans_only_exponents_that_occur(pending, settle, exponents):
    ds = settle(pending({"p": [1, 2], "q": [1, 2]}), (1, 1, 1, 0))
    ds.lyapunov.values[..., 0] = np.reshape(exponents, (2, 2))
    image = plot(ds, "lyapunov").axes[0].images[0]
    assert image.get_clim() == pytest.approx((exponents[0], exponents[-1]), rel=0.03, abs=0.02)
    assert image.to_rgba(0.0) == pytest.approx((1, 1, 0.75, 1), abs=0.02)  # zero has one colour on every bar


def test_a_map_of_one_member_names_it(pending, settle):
    ds = settle(pending({"p": [1, 2], "q": [1, 2]}), (1, 1, 1, 0))
    assert plot(ds, "basins").axes[0].get_title().endswith("member 0")
    assert plot(ds, "basins", at={"member": 3}).axes[0].get_title().endswith("member 3")


def test_hopf_curves_change_style_with_the_sign_of_l1(pending):
    ds = pending({"p": [0, 1], "q": [0, 1]}).assign_coords(axis=["p", "q"])
    along = np.linspace(0, 1, 6)
    ds = ds.assign(
        bifurcation_kind=("point", [BifurcationKind.HOPF] * 6 + [BifurcationKind.BAUTIN]),
        bifurcation_at=(("point", "axis"), [*np.column_stack([along, along / 2]), [0.5, 0.25]]),
        bifurcation_state=(("point", "species"), np.ones((7, 2))),
        bifurcation_l1=("point", [*(along - 0.5), 0]),
        bifurcation_curve=("point", [0] * 6 + [-1]),
    )
    figure = plot(ds, "regime")
    assert labels(figure) == ["pending", "Hopf, supercritical", "Hopf, subcritical", "Bautin"]
    solid, dashed, _ = figure.axes[0].lines
    assert solid.get_linestyle() == "-" != dashed.get_linestyle()
    assert np.nanmax(solid.get_xdata()) == pytest.approx(np.nanmin(dashed.get_xdata()))

    sliced = plot(ds.assign_coords(q=[0.15, 1]), "regime", at={"q": 0.15})
    assert labels(sliced) == ["pending", "Hopf, supercritical"]
    assert sliced.axes[0].lines[0].get_xdata()[0] == pytest.approx(0.3)
    assert "(some bifurcations may be missing)" in labels(plot(ds.assign_attrs(bifurcation_incomplete=1), "regime"))


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_text_from_the_model_stays_text(pending, settle, tmp_path, suffix):
    model = {
        "equations": {"_α": "-_α*p*q", "y" * 60: "0"},
        "initial": {"_α": 1, "y" * 60: 1},
        "meanings": {"p": r"costs $5 to $\oops{ <b>&", "q": "a very long meaning " * 40, "_α": "$\\frac$\n\x1b"},
        "observables": {"yield": "p"},
        "mortality": {"p": "_α"},
    }
    ds = settle(pending({"p": [1e-7, 2e-7], "q": [1e6, 1e6 + 1]}, model), (0, 1, 1, 0))
    path = save(ds, tmp_path / "é dir" / f"a b.{suffix}", "attractors,mean,hydra")
    assert path.read_bytes()[:4] == {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xm"}[suffix]
    assert b"/Type3" not in path.read_bytes()
    if suffix == "png":
        assert_tidy(plot(ds, "attractors,mean,hydra"))
        assert_tidy(plot(ds, at={"q": 1e6}))


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("name", ["regime", "yield"])
def test_a_map_fits_the_users_own_axes(pending, settle, layout, name):
    ds = settle(pending({"p": [1, 2], "q": [1, 2]}), (1, [[1, 0], [1, 1]], 1, [[1, 2], [3, 4]]))
    figure, ax = plt.subplots(layout=layout)
    assert plot(ds, name, ax=ax) is figure and ax.get_legend() is not None
    assert_tidy(figure)
    ax = Figure().subplots()
    plot(ds, name, ax=ax, legend=False)
    assert ax.get_legend() is None


def test_panels_whose_colours_differ_in_meaning_have_their_own_legends(pending, settle):
    ds = settle(pending({"p": [1, 2], "q": [1, 2]}), (1, 1, 1, 0))
    _, notes = plot(ds).legends  # one for both panels, and below it their notes, each after its map's title
    assert notes.get_texts()[0].get_text().startswith("Long-run yield: ")
    figure = plot(ds, "regime,attractors")
    assert not figure.legends and labels(figure) == ["stable coexistence", "equilibrium"]


def test_a_grid_too_large_for_a_page_is_thinned_and_says_so(pending, monkeypatch):
    monkeypatch.setattr("sweep.maps.figures.named_maps.MOST_CELLS", 100)
    ax = plot(pending({"p": np.arange(30), "q": np.arange(8)}), "regime").axes[0]
    assert "1 cell in 3" in ax.get_title() and ax.images[0].get_array().shape[:2] == (8, 10)


@pytest.mark.parametrize(
    ("file", "name", "at", "message"),
    [
        ("a.png", "regmie", None, "Did you mean 'regime'"),
        ("a.png", "mean:z", None, "not a species"),
        ("a.png", "period:x", None, "nothing after a colon"),
        ("a.png", "series", None, "output.times"),
        ("a.png", "turing", None, r"\[space\]"),
        ("a.png", "bifurcation", {"p": 1}, "needs an axis"),
        ("a.png", None, {"P": 1}, "Did you mean 'p'"),
        ("a.png", None, {"p": 7}, "from 1 to 2"),
        ("a.png", None, {"p": float("nan")}, "finite"),
        ("a.png", None, {"member": 4}, "from 0 to 3"),
        ("a.bmp", None, None, ".png, .pdf or .svg"),
        ("a.png/b.png", None, None, "cannot be written"),
    ],
)
def test_a_refusal_leaves_an_earlier_figure_alone(pending, tmp_path, file, name, at, message):
    (tmp_path / "a.png").write_text("earlier")
    with pytest.raises(sweep.InputError, match=message):
        save(pending({"p": [1, 2]}), tmp_path / file, name, at)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
SIGHT = {
    "normal": np.eye(3),
    "protanopia": [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    "deuteranopia": [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.01182, 0.04294, 0.968881]],
    "tritanopia": [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.3039]],
}


def cielab(colour, sight):
    rgb = np.array(to_rgb(colour))
    linear = np.clip(np.dot(sight, np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)), 0, 1)
    xyz = np.dot([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]], linear) / [
        0.9505,
        1,
        1.089,
    ]
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("sight", SIGHT)
def test_the_colours_of_one_map_differ_for_colour_blind_readers(sight):
    keys = [[colour for _, colour in table.values()] for table in (legends.REGIMES, legends.STABILITIES)]
    keys[0].append(legends.HETEROCLINIC[1])
    for colours in *keys, [*legends.AREAS, legends.ROSE, legends.GREY, legends.WHITE, legends.BLACK]:
        for one, other in itertools.combinations(colours, 2):
            assert np.linalg.norm(cielab(one, SIGHT[sight]) - cielab(other, SIGHT[sight])) > 15, (one, other)


def test_the_manual_lists_every_map(request):
    manual = (request.config.rootpath / "docs" / "figures.md").read_text(encoding="utf-8")
    assert [name for name in MAPS if f"| `{name}" not in manual] == []
    for code, (phrase, _) in legends.REGIMES.items():
        assert f"| {phrase} | `{Regime(code).name.lower()}` |" in manual
