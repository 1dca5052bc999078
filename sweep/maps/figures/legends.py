"""The words and colours of figures. Users' text passes through `plain`, so that it is never read as mathtext."""

import textwrap

from sweep.flags import Outcome, Regime
from sweep.maps.cell_measures import Stability
from sweep.maps.phrases import FATES
from sweep.maps.stored_results import Results
from sweep.messages import printable

Key = tuple[str, str]  # an entry of a legend: its words and its colour

# From Paul Tol's and Okabe and Ito's schemes. A test keeps those of one map apart for colour-blind readers.
GREY, PALE_GREY, SAND, PALE_BLUE, SKY, BLUE = "#999999", "#DDDDDD", "#F2E696", "#B8E4F6", "#6FB4EE", "#2277BB"
GREEN, ORANGE, VERMILION, PURPLE, WINE, INDIGO = "#156B3D", "#EEAA22", "#D55E00", "#AA4499", "#661133", "#332288"
BLACK, WHITE, ROSE = "#000000", "#FFFFFF", "#EE3377"
AREAS = SKY, ORANGE, GREEN, SAND, VERMILION, BLUE, PALE_BLUE  # for categories that have no fixed colour
LINES = "#0072B2", VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", BLACK
UNSTABLE_CYCLE = {"color": PURPLE, "linestyle": (0, (2.5, 1.2))}

PENDING: Key = FATES[Outcome.PENDING], WHITE
UNRESOLVED: Key = FATES[Outcome.UNRESOLVED], BLACK
FAILED: Key = FATES[Outcome.FAILED], INDIGO
PILED_UP: Key = FATES[Outcome.PILED_UP], INDIGO
DIVERGED: Key = FATES[Outcome.DIVERGED], WINE
UNBOUNDED_COUNTER: Key = "the counter grows without bound", PALE_BLUE
HETEROCLINIC: Key = "heteroclinic cycle: species come ever closer to extinction", ROSE

REGIMES: dict[int, Key] = {
    Regime.EXTINCTION: ("all species die out", GREY),
    Regime.PARTIAL: ("some species die out", SAND),
    Regime.STABLE_COEXISTENCE: ("stable coexistence", SKY),
    Regime.OSCILLATING_COEXISTENCE: ("oscillating coexistence", ORANGE),
    Regime.APERIODIC_COEXISTENCE: ("aperiodic coexistence", GREEN),
    Regime.MULTISTABLE: ("several attractors", PURPLE),
    Regime.DIVERGED: DIVERGED,
    Regime.UNRESOLVED: UNRESOLVED,
    Regime.FAILED: FAILED,
    Regime.PENDING: PENDING,
}

STABILITIES: dict[int, Key] = {
    Stability.NO_COEXISTENCE: ("no coexistence equilibrium", GREY),
    Stability.PARTIAL: ("stable without some species", SAND),
    Stability.STABLE_NODE: ("stable node", PALE_BLUE),
    Stability.STABLE_FOCUS: ("stable focus", SKY),
    Stability.STABLE_AMONG_UNSTABLE: ("one stable of several", BLUE),
    Stability.STABLE_OR_LOSS: ("stable, as is a species' loss", VERMILION),
    Stability.SEVERAL_STABLE: ("two or more stable", WINE),
    Stability.UNSTABLE: ("unstable coexistence", ORANGE),
    Stability.TURING: ("Turing unstable", GREEN),
    Stability.NONHYPERBOLIC: ("nonhyperbolic", INDIGO),
    Stability.UNKNOWN: UNRESOLVED,
    Stability.PENDING: PENDING,
}

OUTCOMES: dict[int, Key] = {
    Outcome.DIVERGED: DIVERGED,
    Outcome.UNRESOLVED: UNRESOLVED,
    Outcome.FAILED: FAILED,
    Outcome.PILED_UP: PILED_UP,
    Outcome.UNLISTED: (FATES[Outcome.UNLISTED], PURPLE),
    Outcome.PENDING: PENDING,
}

SAMPLES: dict[str, Key] = {
    "diverged": DIVERGED,
    "unresolved": UNRESOLVED,
    "failed": FAILED,
    "piled_up": PILED_UP,
    "pending": PENDING,
}


def plain(text: str, width: int = 47, lines: int = 2) -> str:
    """Text that matplotlib draws as it stands, in a few lines of bounded length."""
    wrapper = textwrap.TextWrapper(width, break_on_hyphens=False, max_lines=lines, placeholder="…")
    wrapped = wrapper.fill(printable(text[: 4 * width * lines]))
    # A legend drops labels that begin with an underscore, so those get a space of no width in front.
    return "\u200b" * wrapped.startswith("_") + wrapped.replace("$", r"\$")


def described(results: Results, name: str, pattern: str = "{}") -> str:
    """A name, set in a pattern, with its meaning if the model gives one."""
    meaning = results.model.get("meanings", {}).get(name)
    return f"{pattern.format(name)}: {meaning}" if meaning else pattern.format(name)


def axis_label(results: Results, axis: str) -> str:
    return plain(described(results, axis, "{} at the start" if axis in results.species else "{}"))
