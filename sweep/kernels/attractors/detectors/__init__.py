"""Tests for each kind of attractor.

A detector reads a `Trajectory`, keeps a state of its own and returns what it has found. It may describe that in an
`Attractor` which it is handed, and may write in the trace. It never changes a lane or the catalogue.
"""
