"""Variants of a store's model with events, for figures: even samples would not hit the moments of its events."""

from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.maps.stored_results import Results
from sweep.readers import limits

_RECORD, _COUNT = "last_before_event__", "count_of_events__"
_SAME = 1e-5  # of their size, between values that repeat


def recurring_event(results: Results) -> str:
    """The name of the first that can happen again and again."""
    names = [name for name, event in results.model["events"].items() if event.keys() & {"every", "when"}]
    if not names or len(results.species) + 2 > limits.SPECIES:
        raise InputError(
            f"with events the map orbit needs one that recurs, and at most {limits.SPECIES - 2} species. "
            "Choose the map bifurcation, which shows ranges."
        )
    return str(names[0])


def settled_model(model: dict[str, Any]) -> dict[str, Any]:
    """As it is in the long run, with time 0 just after the events at the start of a period."""
    events = {name: x for name, x in model.get("events", {}).items() if x.keys() & {"every", "when"}}
    for name, event in events.items():
        if "at" in event:
            every = f"({event['every']})"
            events[name] = event | {
                "at": [f"{every}*(1 + ({at})/{every} - ceil(({at})/{every}))" for at in event["at"]]
            }
    return model | {"events": events}


def recording_model(results: Results, species: int) -> dict[str, Any]:
    """The store's model with two more states, a species just before that event, and how often it has happened."""
    model, added = results.parsed.table(), dict.fromkeys((_RECORD, _COUNT), 0)
    event = model["events"][recurring_event(results)]
    event["set"] = event.get("set", {}) | {_RECORD: results.species[species], _COUNT: f"{_COUNT} + 1"}
    extended = {key: model.get(key, {}) | added for key in ("equations", "initial")}
    return model | extended | {"signed": [*model.get("signed", ()), *added]}


def recorded_values(path: np.ndarray) -> tuple[np.ndarray, bool, bool]:
    """From (time, state) of that model: the values, whether the samples caught them all, and whether they repeat."""
    occurrences = np.diff(path[:, -1])
    values = path[1:, -2][occurrences > 0]
    distinct = 1 + np.count_nonzero(np.diff(np.sort(values)) > _SAME * np.abs(values).max(initial=0))
    return values, bool(occurrences.max() <= 1), bool(2 * distinct <= len(values) or not len(values))
