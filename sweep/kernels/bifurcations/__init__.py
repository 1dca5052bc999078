"""Bifurcation points and curves of equilibria and cycles over a grid of one or two axes."""

from sweep.kernels.bifurcations.continuation import follow
from sweep.kernels.bifurcations.critical_rest import rest_defects
from sweep.kernels.bifurcations.cycle_diagram import Branch
from sweep.kernels.bifurcations.diagram import find_bifurcations
from sweep.kernels.bifurcations.parameter_plane import Ensemble
from sweep.kernels.bifurcations.pitchforks import crossing_defects

KERNELS = (follow, rest_defects, crossing_defects)

__all__ = ["KERNELS", "Branch", "Ensemble", "find_bifurcations"]
