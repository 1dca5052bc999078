"""The equilibria of a model in any number of cells, as the store's variables."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.flags import EquilibriumKind
from sweep.kernels.equilibria import formulas
from sweep.kernels.equilibria.characteristic import workspace
from sweep.kernels.equilibria.counters import Counters
from sweep.kernels.equilibria.delays import FEWEST_MOMENTS, MOST_MOMENTS, DelayedSpectra, find_delayed_roots
from sweep.kernels.equilibria.dispersion import Dispersion, find_fastest_modes
from sweep.kernels.equilibria.face_plan import Plan
from sweep.kernels.equilibria.listing import FAILED, Listing, find_equilibria
from sweep.kernels.equilibria.spectrum import Spectra
from sweep.model.system import System
from sweep.native import libraries
from sweep.native.emit import Formula

_FURTHER_ROOTS = 4  # with delays, at a bifurcation: the two pairs of a double-Hopf point come on top of the others


class EquilibriumFinder:
    """Cheap to make; its machine code is loaded or built on first use. One finder serves any number of threads.

    `length` is that of the line on which the species diffuse, and turns on the Turing variables. The attribute `system`
    is the model without its counters.
    """

    def __init__(self, system: System, slots: int | None = None, length: float | None = None) -> None:
        if system.forced:
            raise ValueError("a model whose rates depend on time has no equilibria")
        self.counters = Counters(system)
        self.system = self.counters.rest
        self.length = length if system.diffusion and not system.lags else None
        self.first_wave = (np.pi / self.length) ** 2 if self.length else 0.0  # the squared wavenumber of mode 1
        self.plan = Plan(self.system)
        self.method = self.plan.name
        # The sizes of a store's dimensions go by the whole model.
        self.slots = slots or (Plan(system) if system.counters else self.plan).slots
        self.eigenvalues = system.size
        self.kernels: tuple[libraries.Kernel, ...] = (find_equilibria,)
        self.variables: tuple[str, ...] = (
            "equilibria",
            "equilibrium_kind",
            "eigenvalue_real",
            "eigenvalue_imag",
            "equilibrium_search",
            "equilibrium_overflow",
        )
        if system.lags:
            self.eigenvalues += 2 + system.size % 2
        if self.system.lags:
            self.kernels += (find_delayed_roots,)
        if self.length:
            self.variables += "turing_mode", "turing_growth"
            self.kernels += (find_fastest_modes,)

    def library(self) -> libraries.Library:
        def generate() -> tuple[dict[str, Formula], dict[str, Any]]:
            functions = {
                "linearise": formulas.linearisation(self.system),
                "coefficients": self.plan.coefficients(),
                "characteristic": formulas.characteristic_terms(self.system),
            }
            return functions, {"closed": formulas.closed_species(self.system)}

        return libraries.generated(self.system.fingerprint, generate)

    def find(
        self,
        parameters: ArrayLike,
        scale: ArrayLike,
        stop: NDArray[np.int64] | None = None,
        planes: NDArray[np.float64] | None = None,
        hints: NDArray[np.float64] | None = None,
        leads: NDArray[np.float64] | None = None,
    ) -> dict[str, NDArray[Any]]:
        """One row of results for each row of parameters. `scale` is roughly each species' size.

        `planes`, from `Totals.planes`, keeps the equilibria to a level set. `hints`, as (cell, any, species), are
        further starts for a search, or NaN. `leads` are hints without counters, and keep the search to the faces that
        it can walk to from any hint. Raises InterruptedError once stop[0] is set.
        """
        found = self.find_without_counters(parameters, scale, stop, planes, hints, leads, self.slots)
        return found | {"equilibria": self.counters.restored(found["equilibria"], np.asarray(parameters)[:, None])}

    def find_without_counters(
        self,
        parameters: ArrayLike,
        scale: ArrayLike,
        stop: NDArray[np.int64] | None,
        planes: NDArray[np.float64] | None,
        hints: NDArray[np.float64] | None,
        leads: NDArray[np.float64] | None,
        slots: int,
    ) -> dict[str, NDArray[Any]]:
        """As `find`, but the results have no columns for counters."""
        parameters = np.ascontiguousarray(parameters, dtype=np.float64)
        if parameters.ndim != 2 or parameters.shape[1] != self.system.parameter_count:
            raise ValueError(f"parameters must have the shape (cells, {self.system.parameter_count})")
        library, size, shape = self.library(), self.system.size, (len(parameters), slots)
        others, none = self.counters.others, np.zeros((len(parameters), 0, self.counters.size + 1))
        planes = np.take(none if planes is None else planes, [*others, -1], axis=2)
        scale = usable_scale(scale, self.counters.size)[others]
        hints = np.take(none if hints is None else hints, others, axis=2)
        out = Spectra(
            parameters=parameters,
            planes=planes,
            states=np.full((*shape, size), np.nan),
            real=np.full((*shape, self.eigenvalues), np.nan),
            imag=np.full((*shape, self.eigenvalues), np.nan),
            kinds=np.zeros(shape, np.int8),
            stop=np.zeros(1, np.int64) if stop is None else stop,
        )
        listing = Listing(
            method=self.plan.method,
            face=self.plan.face(library["linearise"], library.facts["closed"], scale, planes.shape[1]),
            polynomials=self.plan.polynomials(library["coefficients"]),
            search=self.plan.search(led=leads is not None),
            hints=hints if leads is None else np.concatenate([hints, leads], axis=1),
            out=out,
            coverage=np.zeros(shape[0], np.int8),
            overflow=np.zeros(shape[0], np.int8),
            entry=np.zeros((3, size)),
        )
        libraries.launch(find_equilibria, listing)
        results = [out.states, out.kinds, out.real, out.imag, listing.coverage, listing.overflow]
        if self.system.lags:
            listing.coverage[self._find_delayed_roots(out)] = FAILED
        if self.length:
            results += self._find_fastest_modes(out)
        if out.stop[0]:
            raise InterruptedError
        return dict(zip(self.variables, results, strict=True))

    def delayed_roots_at(
        self, states: NDArray[Any], parameters: NDArray[Any], planes: NDArray[Any], undelayed: NDArray[Any]
    ) -> NDArray[Any]:
        """The rightmost roots of known equilibria, one a row, from their eigenvalues without delay. NaN fills a row.

        States and planes have no columns for counters.
        """
        roots = np.full((len(states), self.eigenvalues + _FURTHER_ROOTS), complex(np.nan, np.nan))
        roots[:, : undelayed.shape[1]] = undelayed
        out = _known(states, parameters, planes, roots)
        self._find_delayed_roots(out)
        return out.real[:, 0] + 1j * out.imag[:, 0]

    def turing_growth_at(self, states: NDArray[Any], parameters: NDArray[Any]) -> NDArray[Any]:
        """Of known equilibria, one a row, without columns for counters."""
        no_planes = np.zeros((len(states), 0, self.system.size + 1))
        return self._find_fastest_modes(_known(states, parameters, no_planes, np.zeros(states.shape)))[1][:, 0]

    def _find_delayed_roots(self, out: Spectra) -> NDArray[np.bool_]:
        """Returns the cells in which the stability of some equilibrium is undecided."""
        lags = len(self.system.lags)
        rows = self.system.size + lags * max(FEWEST_MOMENTS + 4, min(MOST_MOMENTS, 3 * MOST_MOMENTS // lags))
        task = DelayedSpectra(
            out=out,
            terms=workspace(self.system, self.library()["characteristic"], out.planes.shape[1]),
            doubtful=np.zeros(len(out.kinds), np.int8),
            matrix=np.zeros((rows, rows)),
            moments=np.zeros(lags, np.int64),
            estimates=np.zeros((2, rows)),
            roots=np.zeros((2, out.real.shape[2] + 4)),
        )
        libraries.launch(find_delayed_roots, task)
        return task.doubtful == 1

    def _find_fastest_modes(self, out: Spectra) -> list[NDArray[Any]]:
        task = Dispersion(
            out=out,
            terms=workspace(self.system, self.library()["characteristic"]),
            first_wave=self.first_wave,
            roots=np.zeros((2, self.system.size)),
            mode=np.full(out.kinds.shape, np.nan),
            growth=np.full(out.kinds.shape, np.nan),
        )
        libraries.launch(find_fastest_modes, task)
        return [task.mode, task.growth]


def _known(states: NDArray[Any], parameters: NDArray[Any], planes: NDArray[Any], roots: NDArray[Any]) -> Spectra:
    """A list with one equilibrium in each cell. The kernels ask of its kind only that the slot is not empty."""
    return Spectra(
        parameters=np.ascontiguousarray(parameters),
        planes=np.ascontiguousarray(planes),
        states=np.ascontiguousarray(states[:, None]),
        real=roots.real[:, None].copy(),
        imag=roots.imag[:, None].copy(),
        kinds=np.full((len(states), 1), EquilibriumKind.SADDLE, np.int8),
        stop=np.zeros(1, np.int64),
    )


def usable_scale(scale: ArrayLike, size: int) -> NDArray[np.float64]:
    """A positive size for each species. One without a hint takes after the others."""
    sizes = np.abs(np.broadcast_to(np.asarray(scale, dtype=np.float64), size))
    known = np.isfinite(sizes) & (sizes > 0)
    return np.where(known, sizes, np.exp(np.log(sizes[known]).mean()) if known.any() else 1.0)
