"""From Python and expression graphs to cached machine code.

Hand-written kernels are in a dialect of Python, and know no model; each is compiled once for a machine. What depends on
the model is generated from its graph, and kernels call it by address. Both end as object files in one cache, so a
new model compiles only its own arithmetic, and a warm run does not import numba.
"""
