"""Why a cell has no value, in the words and colours that the regime map gives the same cell."""

import numpy as np

from sweep.flags import Outcome, Regime
from sweep.maps import cell_measures, phrases
from sweep.maps.figures import legends
from sweep.maps.figures.legends import Key
from sweep.maps.figures.painting import Gaps
from sweep.maps.stored_results import SEARCH, Results

OTHERWISE = 0  # the code of a cell that was decided; the other codes are those of `Outcome`
HETEROCLINIC = 1


def undecided(results: Results) -> dict[int, np.ndarray]:
    """The cells whose regime is also a word of `Outcome`."""
    return {Outcome[x]: results["regime"] == Regime[x] for x in ("PENDING", "DIVERGED", "UNRESOLVED", "FAILED")}


def cell_gaps(results: Results, otherwise: str, source: str = "attractors", colour: str = legends.PALE_GREY) -> Gaps:
    """`otherwise` is the reason for a cell whose attractors, or equilibria, are all known."""
    causes: dict[int, np.ndarray]
    if source == "attractors":
        causes = undecided(results)
        causes[Outcome.UNLISTED] = results["attractor_overflow"] == 1
        causes[HETEROCLINIC] = results.heteroclinic
    else:
        causes = {
            Outcome.PENDING: results["equilibrium_search"] == SEARCH["pending"],
            Outcome.UNRESOLVED: ~cell_measures.equilibria_known(results),
        }
    keys = {OTHERWISE: (otherwise, colour), HETEROCLINIC: legends.HETEROCLINIC, **legends.OUTCOMES}
    return np.select(list(causes.values()), list(causes), OTHERWISE), keys


def pooled_gaps(pending: np.ndarray) -> Gaps:
    """For a mean over the rows of joint axes, some of which may be pending."""
    keys = {OTHERWISE: ("not known in any row", legends.PALE_GREY), Outcome.PENDING: legends.PENDING}
    return np.where(pending, Outcome.PENDING, OTHERWISE), keys


def with_reason(gaps: Gaps, cells: np.ndarray, key: Key) -> Gaps:
    """One more reason, for those of these cells that were decided."""
    codes, keys = gaps
    code = max(keys) + 1
    return np.where(cells & (codes >= OTHERWISE), code, codes), {code: key, **keys}


def sample_gaps(results: Results, otherwise: str) -> Gaps:
    keys = {
        code: legends.SAMPLES.get(word, (otherwise, legends.PALE_GREY)) for code, word in phrases.SAMPLE_STATUS.items()
    }
    return results["trajectory_status"][..., results.member], keys
