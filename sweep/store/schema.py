"""Every variable that a store can hold. Creating, writing, reading and the manual's table follow from this list."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from sweep.flags import AttractorKind, BifurcationKind, EquilibriumKind, Evidence, Outcome, Regime, RiskStatus

FORMAT_VERSION = 3

GRID = "grid"  # stands for the job's axes
POINT = "point"  # its length is known only once the bifurcations have been found


@dataclass(frozen=True)
class Variable:
    name: str
    dimensions: tuple[str, ...]
    description: str
    dtype: str
    fill: float  # what unused slots and unfinished cells hold
    flags: tuple[tuple[int, str], ...] = ()

    @property
    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {"long_name": self.description}
        if self.flags:
            attributes["flag_values"] = [value for value, _ in self.flags]
            attributes["flag_meanings"] = " ".join(word for _, word in self.flags)
        return attributes


def _real(name: str, dimensions: str, description: str) -> Variable:
    return Variable(name, tuple(dimensions.split()), description, "float64", float("nan"))


def _whole(name: str, dimensions: str, description: str, dtype: str = "int8", fill: int = 0) -> Variable:
    return Variable(name, tuple(dimensions.split()), description, dtype, fill)


def _flag(name: str, dimensions: str, description: str, codes: Iterable[IntEnum] | str, fill: int = 0) -> Variable:
    """`codes` is an enumeration, or the words for 0, 1, 2 and so on."""
    flags = enumerate(codes.split()) if isinstance(codes, str) else ((c.value, c.name.lower()) for c in codes)
    return Variable(name, tuple(dimensions.split()), description, "int8", fill, tuple(flags))


_DECLARED = (
    _real("initial", "member species", "the starts; NaN where they differ from cell to cell, or a profile gives them"),
    # What the ensemble did
    _flag("regime", "grid", "what happens in the long run", Regime),
    _real("persistence", "grid", "share of members in which every species persists"),
    _real("survival", "grid species", "share of members in which this species persists"),
    _flag("outcome", "grid member", "the attractor slot reached, or a negative code", Outcome, Outcome.PENDING.value),
    _real("extinction_time", "grid member species", "when the species died, if that took a finite time"),
    _whole("solver_steps", "grid", "steps that the solver took in this cell", "int64"),
    # Attractors, by falling basin share
    _flag("attractor_kind", "grid attractor", "the kind of attractor", AttractorKind),
    _flag("attractor_evidence", "grid attractor", "whether it was solved for and found stable, or only seen", Evidence),
    _real("basin_fraction", "grid attractor", "share of members that reach the attractor; 0 if only a probe did"),
    _real("period", "grid attractor", "period of the cycle"),
    _real("lyapunov", "grid attractor", "largest Lyapunov exponent"),
    _real("return_rate", "grid attractor", "rate at which a small disturbance dies away; NaN where unknown"),
    _real("invasion_rate", "grid attractor species", "mean growth rate of an absent species when rare; NaN if present"),
    _flag("attractor_persists", "grid attractor species", "whether the species persists on the attractor", "no yes"),
    _real("attractor_min", "grid attractor species", "least value on the attractor"),
    _real("attractor_log10_min", "grid attractor species", "log10 of the least density; -inf for an absent species"),
    _real("attractor_max", "grid attractor species", "greatest value on the attractor"),
    _real("attractor_mean", "grid attractor species", "mean over time (and space) on the attractor"),
    _real("observable_mean", "grid attractor observable", "mean of the observable on the attractor"),
    _flag("attractor_overflow", "grid", "whether there were more attractors than slots", "no yes"),
    # Equilibria
    _real("equilibria", "grid equilibrium species", "equilibria in the closed positive orthant"),
    _flag("equilibrium_kind", "grid equilibrium", "the kind of equilibrium", EquilibriumKind),
    _real("eigenvalue_real", "grid equilibrium eigenvalue", "real parts of the eigenvalues, largest first"),
    _real("eigenvalue_imag", "grid equilibrium eigenvalue", "imaginary parts of the eigenvalues"),
    _real("turing_mode", "grid equilibrium", "the fastest-growing spatial mode from 1 up"),
    _real("turing_growth", "grid equilibrium", "growth rate of that mode"),
    _flag(
        "equilibrium_search",
        "grid",
        "whether the list is provably complete",
        "pending complete searched failed continuum",
    ),
    _flag("equilibrium_overflow", "grid", "whether there were more equilibria than slots", "no yes"),
    # Bifurcations
    _flag("bifurcation_kind", "point", "the kind of bifurcation", BifurcationKind, -1),
    _real("bifurcation_at", "point axis", "parameter values at the bifurcation"),
    _real("bifurcation_state", "point species", "the equilibrium that bifurcates, a point on the cycle, or a saddle"),
    _real("bifurcation_l1", "point", "first Lyapunov coefficient; negative where a Hopf point is supercritical"),
    _real("bifurcation_frequency", "point", "angular frequency at a Hopf point; the higher at a double-Hopf point"),
    _real("bifurcation_period", "point", "period of the cycle that bifurcates; infinite at a connection or a snic"),
    _whole("bifurcation_curve", "point", "number of the curve; -1 for an isolated point", "int32", -1),
    _flag("bifurcation_of_attractor", "point", "whether an attractor takes part in the bifurcation", "no yes"),
    # Random paths
    _flag(
        "risk_status", "grid", "whether every path reached the horizon; if not, the cell's risks are NaN", RiskStatus
    ),
    _real("extinction_risk", "grid species", "share of paths that have lost this species by the horizon"),
    _real("collapse_risk", "grid", "share of paths that have lost any species by the horizon"),
    _real("risk_by_time", "grid risk_time species", "share of paths that have lost this species by this time"),
    _real("final_mean", "grid species", "mean over all paths at the horizon"),
    _real("final_sd", "grid species", "standard deviation over all paths at the horizon"),
    _real("path_observable_mean", "grid observable", "mean of the observable over all paths, up to the horizon"),
    _real("path_steps", "grid", "mean number of steps or events in a path"),
    _real("path_state", "grid path time species", "each path's state at the requested times"),
    # Samples
    _real("trajectory", "grid member time species position", "the state at the requested times"),
    _flag(
        "trajectory_status", "grid member", "how sampling ended", "pending complete diverged unresolved failed piled_up"
    ),
    _real("final_profile", "grid member species position", "the last state of a spatial run"),
)

VARIABLES = {variable.name: variable for variable in _DECLARED}


def stored_name(name: str, axes: Container[str]) -> str:
    """What a store calls a variable. One that is newer than the list of reserved names gives way to an axis."""
    while name in axes:
        name += "_"
    return name


def reference_table() -> str:
    """The table in docs/store.md."""
    rows = ["| Variable | Dimensions | Type | Fill | Meaning |", "|---|---|---|---|---|"]
    for variable in _DECLARED:
        codes = ", ".join(f"{value} `{word}`" for value, word in variable.flags)
        meaning = f"{variable.description}: {codes}" if codes else variable.description
        fill = "NaN" if variable.dtype == "float64" else variable.fill
        rows.append(f"| `{variable.name}` | {', '.join(variable.dimensions)} | {variable.dtype} | {fill} | {meaning} |")
    return "\n".join(rows)
