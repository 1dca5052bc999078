"""Detectors are tested alone: as plain Python, on paths and returns that the tests make up, with no integrator."""

from types import SimpleNamespace

import numpy as np
import pytest

from sweep.kernels.attractors import windows
from sweep.kernels.attractors.attractor import blank_attractor
from sweep.kernels.attractors.catalogue import blank_catalogue
from sweep.kernels.attractors.cell import blank_cell
from sweep.kernels.attractors.trace import blank_trace, read_entries
from sweep.kernels.attractors.trajectory import Settings, Trajectory, blank_returns, blank_window, ring_index


class Script:
    """A `trajectory` of densities, whose coordinates are their logarithms, and the means to move it on."""

    def __init__(self, species, equilibria=(), **settings):
        """`equilibria` holds a point and a stability for each."""
        density = SimpleNamespace(logarithmic=True, signed=False, counter=False, error_floor=1e-100, scale=1.0)
        batch = SimpleNamespace(address=0, species=[density] * species, places=1, threshold=False, eventful=False)
        batch.y, batch.died = np.zeros((species, 1)), np.full((species, 1), np.nan)
        batch.t, batch.steps = np.zeros(1), np.zeros(1)
        averages = SimpleNamespace(address=0, duration=np.zeros(1), growth_lanes=0)
        for name in "integrals", "least", "most", "turns":
            setattr(averages, name, np.zeros((species, 1)))
        cell = blank_cell(species, len(equilibria), 0)
        for slot, (point, stability) in enumerate(equilibria):
            cell.equilibria.points[slot], cell.equilibria.stability[slot] = point, stability
        self.trajectory = Trajectory(
            settings=Settings(tolerance=1e-8, tight_tolerance=1e-12, max_steps=1e9, **settings),
            cell=cell,
            batch=batch,
            lane=0,
            window=blank_window(species, species),
            returns=blank_returns(species, species, 4096),
            trace=blank_trace(),
            averages=averages,
            recent_low=np.zeros((species, 1)),
            recent_high=np.zeros((species, 1)),
        )
        self.trajectory.returns.row = 0
        self.catalogue = blank_catalogue(self.attractor(), 4)
        # Python sees the items of `Copies` as one, so the tests' catalogue has a list of its own.
        self.catalogue.attractors = [self.attractor() for _ in range(4)]
        windows.forget_peaks(self.trajectory)
        self.restart_averages()

    def attractor(self):
        n = len(self.trajectory.batch.y)
        return blank_attractor(n, 0, n)

    def move_to(self, t, densities):
        trajectory, y = self.trajectory, np.log(densities)[:, None]
        trajectory.batch.t[0], trajectory.batch.y[:] = t, y
        trajectory.batch.steps[0] += 10
        trajectory.recent_low[:] = np.minimum(trajectory.recent_low, y)
        trajectory.recent_high[:] = np.maximum(trajectory.recent_high, y)

    def windows(self, path, ends):
        """Follow densities `path(t)`, and yield the time as each window between the `ends` is closed."""
        self.move_to(ends[0], path(ends[0]))
        windows.open_first_window(self.trajectory)
        for end in ends[1:]:
            for t in np.linspace(self.trajectory.window.start_time, end, 20):
                self.move_to(t, path(t))
            windows.close_window(self.trajectory)
            yield end
            windows.open_window(self.trajectory)

    def add_return(self, coordinates, interval=1.0, amplitude=1.0):
        """The averages take the return for the whole turn."""
        trajectory, averages, y = self.trajectory, self.trajectory.averages, np.array(coordinates)[:, None]
        returns = trajectory.returns
        self.move_to(trajectory.batch.t[0] + interval, np.exp(coordinates))
        returns.count, returns.total = returns.count + 1, returns.total + 1
        index = ring_index(returns, 0)
        returns.points[index], returns.times[index] = coordinates, trajectory.batch.t[0]
        returns.amplitudes[index] = amplitude
        averages.duration += interval
        averages.integrals += interval * np.exp(y)
        averages.least, averages.most = np.minimum(averages.least, y), np.maximum(averages.most, y)
        averages.turns += 2

    def restart_averages(self):
        averages = self.trajectory.averages
        averages.duration[:] = averages.integrals[:] = averages.turns[:] = 0
        averages.least[:], averages.most[:] = np.inf, -np.inf

    @property
    def last_entry(self):
        return read_entries(self.trajectory.trace.entries)[-1]


@pytest.fixture
def script():
    return Script
