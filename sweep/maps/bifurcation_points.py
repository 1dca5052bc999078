"""The stored bifurcations on the free axes of a selection, with what their figures need to know of each."""

from dataclasses import dataclass

import numpy as np

from sweep.flags import BifurcationKind as Kind
from sweep.maps.event_values import recorded_values, recording_model
from sweep.maps.reruns import cycle_path
from sweep.maps.stored_equations import Equations
from sweep.maps.stored_results import Results

# Hopf points are told apart by the sign of l1, so they have two more codes than the store gives them.
SUPERCRITICAL, SUBCRITICAL = 100, 101
_ON_CYCLES = Kind.CYCLE_FOLD, Kind.PERIOD_DOUBLING, Kind.NEIMARK_SACKER, Kind.CYCLE_TRANSCRITICAL
OF_CYCLES = *_ON_CYCLES, Kind.HOMOCLINIC, Kind.HETEROCLINIC, Kind.SNIC


@dataclass(frozen=True)
class Points:
    style: np.ndarray  # a kind, or one of the two for Hopf points
    at: np.ndarray  # (point, free axis)
    state: np.ndarray  # (point, species)
    curve: np.ndarray
    stored: np.ndarray  # (point, 2): the stored points between which it lies
    weight: np.ndarray  # of the second

    def of_equilibria(self) -> "Points":
        return Points(*(values[~np.isin(self.style, OF_CYCLES)] for values in vars(self).values()))


def bifurcation_points(results: Results) -> Points:
    """The stored points. On a slice through a grid of two axes, where its curves cross the slice."""
    if not results.has("bifurcations") or not results.axes or results.dropped:
        none, at, state = np.empty(0, int), np.empty((0, len(results.axes))), np.empty((0, len(results.species)))
        return Points(none, at, state, none, np.empty((0, 2), int), none)
    names = results["axis"].tolist()
    kind, at, state, l1, curve = (results[f"bifurcation_{x}"] for x in ("kind", "at", "state", "l1", "curve"))
    first, weight = np.arange(len(kind)), np.zeros(len(kind))
    for name, value in results.settings.items():
        column = at[:, names.index(name)]
        offsets = np.where(np.isclose(column, value, rtol=1e-12, atol=0), 0, column - value)
        if offsets.any():
            first, weight = _crossings(offsets, curve)
    second = first + (weight > 0)
    at, state = (x[first] + weight[:, None] * (x[second] - x[first]) for x in (at, results.without_tallies(state)))
    hopf, l1 = kind[first] == Kind.HOPF, l1[np.where(weight > 0.5, second, first)]
    style = np.select([hopf & (l1 < 0), hopf & (l1 > 0)], [SUPERCRITICAL, SUBCRITICAL], kind[first])
    at = at[:, [names.index(axis) for axis in results.axes]]
    return Points(style, at, state, curve[first], np.column_stack([first, second]), weight)


def point_heights(results: Results, points: Points, place: int, before_event: bool = False) -> np.ndarray:
    """A species' value at each point's equilibrium or saddle, or its peak on the point's cycle."""
    heights = points.state[:, place].copy()
    if not results.holds("bifurcation_period"):
        return heights

    def peak(stored: int) -> float:
        at = dict(zip(results["axis"].tolist(), results["bifurcation_at"][stored], strict=True))
        state, period = results["bifurcation_state"][stored], results.newer("bifurcation_period")[stored]
        if before_event:
            path = cycle_path(results, at, state, period, recording_model(results, place))
            return float(np.fmax.reduce(recorded_values(path)[0], initial=np.nan))
        return float(np.fmax.reduce(cycle_path(results, at, state, period)[:, place]))

    for point in np.flatnonzero(np.isin(points.style, _ON_CYCLES)):
        peaks = [peak(stored) for stored in np.unique(points.stored[point])]
        heights[point] = peaks[0] + points.weight[point] * (peaks[-1] - peaks[0])
    return heights


def _crossings(offsets: np.ndarray, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where curves pass through zero: the point before, and the share of the way to the next."""
    between = np.flatnonzero((curve[:-1] == curve[1:]) & (curve[1:] >= 0) & (offsets[:-1] * offsets[1:] < 0))
    exact = np.flatnonzero((offsets == 0) & (curve >= 0))
    shares = offsets[between] / (offsets[between] - offsets[between + 1])
    return np.concatenate([between, exact]), np.concatenate([shares, np.zeros(len(exact))])


def without_attractor(results: Results, points: Points) -> np.ndarray:
    """The points at which no attractor takes part. They must not look like a regime's edge."""
    if not len(points.style):
        return np.zeros(0, bool)
    if results.holds("bifurcation_of_attractor"):
        return np.asarray((results.newer("bifurcation_of_attractor")[points.stored] == 0).any(1))
    # A store of an older format does not say. Its curves over two axes are judged from the equations.
    return _unstable_on_both_sides(results, points) if len(results.axes) == 2 else np.zeros(len(points.style), bool)


def _unstable_on_both_sides(results: Results, points: Points) -> np.ndarray:
    hopf = np.isin(points.style, (Kind.HOPF, SUPERCRITICAL, SUBCRITICAL))
    chosen = hopf | np.isin(points.style, (Kind.FOLD, Kind.TRANSCRITICAL, Kind.PITCHFORK))
    if chosen.any():
        equations = Equations(results, dict(zip(results.axes, points.at.T, strict=True)))
        chosen &= equations.unstable_anyway(points.state, 1 + hopf)
    if (border := points.style == Kind.BORDER_COLLISION).any():
        # No root need be critical there, and each side of the surface has its own. The step is askew, to cross any.
        step = 1e-7 * np.cos(1 + np.arange(points.at.shape[1] + points.state.shape[1]))
        for side in step, -step:
            at, states = np.split(np.column_stack([points.at, points.state]) * (1 + side), [points.at.shape[1]], 1)
            equations = Equations(results, dict(zip(results.axes, at.T, strict=True)))
            states += 1e-5 * side[at.shape[1] :] * equations.system.signed
            border &= equations.unstable_anyway(states, np.zeros(len(at)))
    return chosen | border
