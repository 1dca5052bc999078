"""What reports and figures call a store's codes and cells."""

from collections.abc import Sequence

from sweep.flags import AttractorKind, EquilibriumKind, Outcome
from sweep.store.schema import VARIABLES

SAMPLE_STATUS = dict(VARIABLES["trajectory_status"].flags)

FATES: dict[int, str] = {
    Outcome.DIVERGED: "unbounded growth",
    Outcome.UNRESOLVED: "unresolved",
    Outcome.FAILED: "failed",
    Outcome.PILED_UP: "events pile up without end",
    Outcome.UNLISTED: "an attractor with no slot",
    Outcome.PENDING: "pending",
}

ATTRACTORS: dict[int, str] = {
    AttractorKind.EQUILIBRIUM: "equilibrium",
    AttractorKind.CYCLE: "cycle",
    AttractorKind.NEUTRAL_CYCLE: "neutral cycle",
    AttractorKind.QUASIPERIODIC: "quasiperiodic motion",
    AttractorKind.CHAOTIC: "chaos",
    AttractorKind.PATTERN: "stationary pattern",
    AttractorKind.HETEROCLINIC: "heteroclinic cycle",
}


def place(values: dict[str, float], digits: int = 4) -> str:
    """The number of a joint axis' row is given whole."""
    return ", ".join(f"{name} = {x if isinstance(x, int) else f'{x + 0.0:.{digits}g}'}" for name, x in values.items())


def ranges(ends: dict[str, tuple[float, float]]) -> str:
    """With the digits that tell each range's ends apart."""
    parts = []
    for name, (low, high) in ends.items():
        digits = next((n for n in range(4, 17) if f"{low:.{n - 1}g}" != f"{high:.{n - 1}g}"), 4)
        parts.append(place({name: low}, digits) + f" to {high + 0.0:.{digits}g}" * (high != low))
    return ", ".join(parts)


def equilibrium_name(kind: int) -> str:
    return EquilibriumKind(kind).name.lower().replace("_", " ")


def attractor_name(kind: int, persists: Sequence[bool], species: Sequence[str]) -> str:
    lost = [name for name, stays in zip(species, persists, strict=True) if not stays]
    if len(lost) == len(species):
        return "extinction"
    return f"{ATTRACTORS[kind]} without {', '.join(lost)}" if lost else ATTRACTORS[kind]
