"""The name under which the proof of traps imports `sweep.model.intervals.enclose`."""

from sweep.model.intervals import enclose

__all__ = ["enclose"]
