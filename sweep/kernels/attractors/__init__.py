"""Where each member of an ensemble ends up. docs/architecture.md follows one member through these files.

Each tolerance is declared in the module that applies it, with its one purpose and its reason. Distances are relative:
differences of logarithms for densities, and shares of its size for a signed state.
"""
