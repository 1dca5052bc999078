"""Maps that put each cell in a class: its regime, its stability, its attractors, or the basin that it starts in."""

from collections import Counter

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from sweep.errors import InputError
from sweep.flags import AttractorKind, Outcome, Regime
from sweep.maps import cell_measures, phrases
from sweep.maps.figures import legends
from sweep.maps.figures.bifurcation_curves import draw_curves
from sweep.maps.figures.legends import Key
from sweep.maps.figures.missing_values import cell_gaps, undecided, with_reason
from sweep.maps.figures.painting import Legend, note, paint_categories
from sweep.maps.figures.phase_portrait import mark_equilibria
from sweep.maps.stored_results import Results

_OTHERS: Key = "others", legends.PALE_GREY
_USUAL = {
    "extinction": legends.GREY,
    "equilibrium": legends.SKY,
    "cycle": legends.ORANGE,
    "chaos": legends.GREEN,
    "stationary pattern": legends.VERMILION,
    "heteroclinic cycle": legends.ROSE,
    "equilibrium, or extinction": legends.BLUE,
    "cycle, or extinction": legends.VERMILION,
}  # as in `regime`, and darker where all may be lost instead


def regime(ax: Axes, results: Results, _: str) -> Legend:
    return paint_categories(ax, results, *regime_codes(results)) + draw_curves(ax, results) + _one_start(results)


def _one_start(results: Results) -> Legend:
    """A reader would otherwise take a cell's one attractor for its only one."""
    ensemble = results.job["ensemble"]
    alone = ensemble["members"] == 1 and not ensemble["probe"] and not set(results.job["grid"]) & set(results.species)
    return [note("from a single start")] * alone


def regime_codes(results: Results) -> tuple[np.ndarray, dict[int, Key]]:
    """A heteroclinic cycle has no regime of its own in the store, but must not pass for coexistence."""
    codes, own = results["regime"], len(Regime)
    codes = np.where(results.heteroclinic & np.isin(codes, (Regime.APERIODIC_COEXISTENCE, Regime.PARTIAL)), own, codes)
    keys = list(legends.REGIMES.items())
    keys.insert(list(legends.REGIMES).index(Regime.MULTISTABLE), (own, legends.HETEROCLINIC))
    return codes, dict(keys)


def evidence(ax: Axes, results: Results, _: str) -> Legend:
    verified, observed = cell_measures.evidence(results)
    gaps = cell_gaps(results, "no attractor")
    gaps = with_reason(gaps, observed, ("only observed", legends.ORANGE))
    gaps = with_reason(gaps, verified & observed, ("some verified, some only observed", legends.SAND))
    return paint_categories(ax, results, *with_reason(gaps, verified & ~observed, ("verified", legends.SKY)))


def stability(ax: Axes, results: Results, _: str) -> Legend:
    return paint_categories(ax, results, cell_measures.stability(results), legends.STABILITIES) + draw_curves(
        ax, results
    )


def turing(ax: Axes, results: Results, _: str) -> Legend:
    if "turing_mode" not in results.ds:
        raise InputError("the map turing needs spatial modes, and this store has none. Run the job with [space].")

    modes, codes = cell_measures.turing_mode(results), cell_measures.stability(results).astype(int)
    keys = {code: key for code, key in legends.STABILITIES.items() if code != cell_measures.Stability.TURING}
    found = np.unique(modes[np.isfinite(modes)]).astype(int)
    groups = np.array_split(found, min(len(found), 6)) if len(found) else []
    for number, group in enumerate(groups):
        code = len(cell_measures.Stability) + number
        span = f"mode {group[0]}" if len(group) == 1 else f"modes {group[0]} to {group[-1]}"
        keys[code] = f"Turing {span}", to_hex(colormaps["Greens"](0.4 + 0.5 * number / max(len(groups) - 1, 1.5)))
        codes[np.isin(modes, group)] = code
    return paint_categories(ax, results, codes, keys) + draw_curves(ax, results)


def attractors(ax: Axes, results: Results, _: str) -> Legend:
    """Each cell's set of attractors, which tells apart what `regime` counts together."""
    sorts, names = _sorts(results, results["attractor_kind"], results.persists, results.attractors)
    rows = np.sort(sorts, -1).reshape(-1, sorts.shape[-1])
    codes, first = _number_rows(rows)
    labels = [_name_set([names[sort] for sort in row if sort >= 0]) for row in rows[first]]
    codes = codes.reshape(results.shape)
    codes[~results.attractors.any(-1)] = Outcome.UNLISTED
    for outcome, cells in undecided(results).items():
        codes[cells] = outcome
    return paint_categories(ax, results, codes, _keys(codes, labels)) + draw_curves(ax, results) + _one_start(results)


def _name_set(names: list[str]) -> str:
    """Coexistence comes first, so that "without" cannot be read as covering what follows it."""
    counts = Counter(sorted(names, key=lambda name: (name == "extinction", " without " in name)))
    return ", or ".join(name if count == 1 else f"{count} {_plural(name)}" for name, count in counts.items())


def _plural(name: str) -> str:
    kind, without, lost = name.partition(" without ")
    irregular = {"equilibrium": "equilibria", "chaos": "chaotic attractors"}
    return irregular.get(kind, f"{kind}s") + without + lost


def basins(ax: Axes, results: Results, _: str) -> Legend:
    """The attractor that one member reaches."""
    outcome = results["outcome"][..., results.member].astype(int).ravel()
    cells, slots = np.arange(len(outcome)), np.maximum(outcome, 0)

    def reached(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(cells), *values.shape[len(results.axes) :])[cells, slots]

    kinds = reached(results["attractor_kind"])
    codes, labels = _sorts(results, kinds, reached(results.persists), outcome >= 0)
    of_starts = set(results.axes) <= set(results.species)
    if of_starts:
        means = reached(results["attractor_mean"])[:, ~results.counters]
        codes, labels = _tell_apart(codes, labels, kinds, means) or (codes, labels)
    codes = np.where(outcome >= 0, codes, outcome)
    legend = paint_categories(ax, results, codes, _keys(codes, labels))
    if len(results.axes) == 2 and set(results.axes) == set(results.living) and results.has("equilibria"):
        corner = results.select(None, 0)
        legend += mark_equilibria(ax, corner, *map(results.place_of, results.axes))
    return legend


def _number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of small integers, and find one of each. np.unique(axis=0) is ten times slower."""
    codes, first = np.zeros(len(rows), np.int64), np.zeros(1, np.int64)
    for column in rows.T.astype(np.int64):
        _, first, codes = np.unique(codes * (np.ptp(column) + 1) + column - column.min(), True, True)
    return codes, first


def _sorts(results: Results, kinds: np.ndarray, persists: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Number attractors by their kind and by who persists on them (-1 where unused), and name each number."""
    sorts, rows = np.full(used.shape, -1), np.column_stack([kinds[used], persists[used]])
    if not used.any():
        return sorts, []
    sorts[used], first = _number_rows(rows)
    return sorts, [phrases.attractor_name(row[0], row[1:], results.species) for row in rows[first]]


def _tell_apart(
    sorts: np.ndarray, names: list[str], kinds: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, list[str]] | None:
    """Split sorts by their mean state, which is one attractor's throughout its basin. None for a continuum."""
    codes, labels = np.full(len(sorts), -1), list[str]()
    while (waiting := (sorts >= 0) & (codes < 0)).any():
        if len(labels) == len(legends.AREAS):
            return None
        cell = waiting.argmax()
        same = waiting & (sorts == sorts[cell])
        label = names[sorts[cell]]
        if kinds[cell] not in (AttractorKind.NEUTRAL_CYCLE, AttractorKind.HETEROCLINIC) and label != "extinction":
            if kinds[cell] in (AttractorKind.CHAOTIC, AttractorKind.QUASIPERIODIC):  # their means are estimates
                reach = 0.25 * np.abs(means[cell]).max()
            else:
                reach = 1e-3 * np.abs(means[cell]) + 1e-6 * np.nanmax(np.abs(means[sorts >= 0]))
            same &= ~(np.abs(means - means[cell]) > reach).any(-1)
            if means.shape[-1] <= 3:
                state = ", ".join(f"{value:.3g}" for value in means[cell])
                label += f" {'at' if kinds[cell] == AttractorKind.EQUILIBRIUM else 'with mean'} ({state})"
        codes[same] = len(labels)
        labels.append(label if label not in labels else f"{label}, no. {len(labels) + 1}")
    return codes, labels


def _keys(codes: np.ndarray, labels: list[str]) -> dict[int, Key]:
    """Colours go to the commonest classes; the rest, past the colours that can be told apart, share one."""
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    common = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    owners = {_USUAL[labels[code]]: code for code in reversed(common) if labels[code] in _USUAL}
    usual = {code: colour for colour, code in owners.items()}
    losses = [code for code in common if " without " in labels[code].partition(", or ")[0]]
    losses.sort(key=lambda code: ", or " in labels[code])
    usual |= dict.fromkeys(losses[:1], legends.SAND)
    # The colours that mean plain coexistence on other maps are the last to be given another meaning.
    areas = sorted(legends.AREAS, key=lambda colour: colour in (legends.SKY, legends.ORANGE))
    spare = iter(colour for colour in areas if colour not in usual.values())
    colours = {code: usual.get(code) or next(spare, None) for code in common}
    keys = {code: (labels[code], colour) for code, colour in colours.items() if colour}
    return keys | {code: _OTHERS for code in common if code not in keys} | legends.OUTCOMES
