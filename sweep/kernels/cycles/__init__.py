"""Closed orbits of ordinary equations.

The curves of cycles use `multiple_shooting`, on the `segments` of an orbit, with its `multipliers` and `invaders`.

The search for attractors verifies one proposal at a time, by single shooting: `shooting` gives a return map and its
Jacobian, `fixed_points` solves for the orbit, and `floquet` judges it. A point is an orbit that closes after any time,
so it is verified there too.
"""
