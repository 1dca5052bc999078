"""The diagrams, each with three windows. `DIAGRAMS[name].tables(window)` gives the tables of a job."""

from dataclasses import dataclass, field

Range = tuple[float, float]
Axis = tuple[float, float, int]  # start, stop and number of values

# The second window holds the others, or nearly, and has a coarse grid. The third is a closer view.
WINDOWS = ("usual", "coarse", "close")


@dataclass(frozen=True)
class Diagram:
    equations: dict[str, str]
    starts: dict[str, Range]
    axes: dict[str, tuple[Axis, Axis, Axis]]  # two parameters, each with its axis in every window
    signed: bool = False  # whether states may be negative
    forcing: float = 0  # the period
    settled: dict[str, float] = field(default_factory=dict)  # species that go to these values whatever the others do

    @property
    def allows_chaos(self) -> bool:
        return len(self.equations) - len(self.settled) + bool(self.forcing) > 2

    def grid(self, window: str) -> dict[str, Axis]:
        return {name: axes[WINDOWS.index(window)] for name, axes in self.axes.items()}

    def tables(self, window: str) -> dict:
        grid, scale = self.grid(window), "linear" if self.signed else "log"
        parameters = {name: axis[0] for name, axis in grid.items()}
        return {
            "model": {"equations": self.equations, "parameters": parameters, "signed": self.signed},
            "grid": {name: dict(zip(("start", "stop", "num"), axis, strict=True)) for name, axis in grid.items()},
            "initial": {name: {"low": low, "high": high, "scale": scale} for name, (low, high) in self.starts.items()},
        }


SEASONAL_FEEDING = "12.56*x/(b0*(1 + eps*cos(2*pi*t)) + x)"
SEASONAL_INFECTION = "beta*(1 + delta*cos(2*pi*t))*S*I"

DIAGRAMS = {
    # Predation in the plane
    "bazykin": Diagram(
        {"x": "x - x*y/(1 + a*x) - 0.01*x^2", "y": "-y + x*y/(1 + a*x) - c*y^2"},
        {"x": (0.1, 100), "y": (0.1, 30)},
        {
            "a": ((0.05, 0.95, 31), (0.02, 1, 5), (0.2, 0.6, 21)),
            "c": ((0.002, 0.3, 31), (0.001, 0.35, 4), (0.08, 0.24, 17)),
        },
    ),
    "bazykin_canard": Diagram(
        {"x": "x - x*y/(1 + a*x) - 0.01*x^2", "y": "-y + x*y/(1 + a*x) - c*y^2"},
        {"x": (0.1, 100), "y": (0.1, 30)},
        {
            "a": ((0.85, 0.98, 14), (0.8, 1, 3), (0.9, 0.95, 11)),
            "c": ((0.0005, 0.003, 11), (0.0002, 0.004, 4), (0.0015, 0.0025, 5)),
        },
    ),
    "holling4": Diagram(
        {"x": "x*(1 - x/K) - x*y/(x^2 - 0.5*x + 1)", "y": "y*(x/(x^2 - 0.5*x + 1) - d)"},
        {"x": (0.05, 4), "y": (0.02, 2)},
        {"K": ((0.5, 6, 28), (0.4, 7, 5), (1.5, 4, 21)), "d": ((0.1, 0.7, 28), (0.08, 0.75, 4), (0.35, 0.69, 18))},
    ),
    "holling4_weak_defence": Diagram(
        {"x": "x*(1 - x/K) - x*y/(x^2 + x + 1)", "y": "y*(x/(x^2 + x + 1) - d)"},
        {"x": (0.05, 4), "y": (0.02, 2)},
        {"K": ((1, 7, 25), (0.8, 8, 4), (2, 4.5, 16)), "d": ((0.1, 0.35, 26), (0.08, 0.4, 5), (0.22, 0.34, 13))},
    ),
    "holling_tanner": Diagram(
        {"x": "x*(1 - x) - q*x*y/(0.05 + x)", "y": "s*y*(1 - y/x)"},
        {"x": (0.02, 1), "y": (0.02, 1)},
        {"q": ((0.5, 3, 26), (0.4, 4, 4), (1.5, 2.8, 14)), "s": ((0.02, 0.6, 30), (0.01, 0.7, 5), (0.3, 0.5, 11))},
    ),
    "allee": Diagram(
        {"x": "x*((x - a)*(1 - x) - y)", "y": "y*(x - m)"},
        {"x": (0.1, 1), "y": (0.005, 0.5)},
        {"m": ((0.3, 0.9, 25), (0.2, 1.1, 4), (0.5, 0.7, 11)), "a": ((0.05, 0.6, 23), (0.02, 0.7, 3), (0.1, 0.3, 11))},
    ),
    "allee_with_bystander": Diagram(
        {"x": "x*(x - a)*(1 - x) - x*y/(1 + x)", "y": "y*(x/(1 + x) - m*(0.8 + 0.2*q))", "q": "q*(1 - q)"},
        {"x": (0.1, 1), "y": (0.005, 0.5), "q": (0.5, 2)},
        {
            "m": ((0.3, 0.48, 19), (0.2, 0.55, 4), (0.35, 0.41, 13)),
            "a": ((0.05, 0.5, 19), (0.02, 0.6, 3), (0.1, 0.3, 11)),
        },
        settled={"q": 1},
    ),
    # Harvesting
    "constant_harvest": Diagram(
        {"x": "x*(1 - x/4) - x*y/(1 + x)", "y": "y*(x/(1 + x) - d) - h"},
        {"x": (0.2, 4), "y": (0.2, 3)},
        {
            "d": ((0.2, 0.7, 26), (0.1, 0.8, 4), (0.45, 0.65, 17)),
            "h": ((0.005, 0.5, 26), (0.002, 0.7, 5), (0.01, 0.2, 20)),
        },
    ),
    "michaelis_menten_harvest": Diagram(
        {"x": "x*(1 - x - y)", "y": "y*(2*x - d) - h*y/(0.05 + y)"},
        {"x": (0.05, 1), "y": (0.02, 1)},
        {
            "d": ((0.05, 1, 20), (0.02, 1.5, 4), (0.2, 0.7, 21)),
            "h": ((0.02, 0.45, 23), (0.01, 0.5, 5), (0.15, 0.35, 21)),
        },
    ),
    "proportional_harvest": Diagram(
        {"u": "u*(30 - u - v/(1 + u)) + h1*u", "v": "v*(30*u/(1 + u) - 0.1 - 0.2*v) + h2*v"},
        {"u": (0.01, 30), "v": (0.01, 150)},
        {"h1": ((-25, 0, 26), (-33, 0, 4), (-12, -5, 15)), "h2": ((-15, 0, 31), (-30, 0, 5), (-10, -4, 13))},
    ),
    "proportional_harvest_bautin": Diagram(
        {"u": "u*(20 - u - v/(1 + u)) + h1*u", "v": "v*(4*u/(1 + u) - 0.1 - 0.05*v) + h2*v"},
        {"u": (0.01, 30), "v": (0.01, 150)},
        {"h1": ((-16, 0, 33), (-22, 0, 5), (-11, -6, 21)), "h2": ((-3, 0, 31), (-4, 0, 3), (-1.8, -0.7, 12))},
    ),
    # Epidemics and chemistry in the plane
    "sir_treatment": Diagram(
        {"S": "16 - 0.1*S - 0.01*S*I/(1 + 0.001*I)", "I": "0.01*S*I/(1 + 0.001*I) - 0.42*I - a*I/(w + I)"},
        {"S": (20, 160), "I": (0.1, 50)},
        {"a": ((1, 10, 28), (0.5, 12, 4), (3, 7, 17)), "w": ((0.5, 8, 26), (0.2, 10, 4), (1, 5, 17))},
    ),
    "sirs_nonlinear_incidence": Diagram(
        {"I": "b*(1 - I - R)*I^2 - I", "R": "I - g*R"},
        {"I": (0.01, 0.4), "R": (0.05, 0.6)},
        {"b": ((10, 80, 29), (5, 120, 4), (10, 40, 16)), "g": ((0.1, 1.2, 23), (0.05, 1.5, 4), (0.2, 0.7, 21))},
    ),
    "gray_scott": Diagram(
        {"u": "F*(1 - u) - u*v^2", "v": "u*v^2 - (F + k)*v"},
        {"u": (0.05, 1), "v": (0.02, 0.6)},
        {
            "k": ((0.01, 0.07, 25), (0.005, 0.08, 4), (0.02, 0.045, 21)),
            "F": ((0.002, 0.07, 35), (0.001, 0.08, 5), (0.003, 0.02, 18)),
        },
    ),
    # Seasons
    "forced_budworm": Diagram(
        {"x": "r*(1 + 0.8*sin(2*pi*t))*x*(1 - x) - q*x^2/(0.01 + x^2)"},
        {"x": (0.005, 1)},
        {"q": ((0.05, 0.8, 16), (0.02, 1.2, 3), (0.3, 0.6, 13)), "r": ((1, 3, 11), (0.5, 4, 3), (1.5, 2.5, 11))},
        forcing=1,
    ),
    "forced_predation": Diagram(
        {"x": f"6.28*x*(1 - x) - {SEASONAL_FEEDING}*y", "y": f"{SEASONAL_FEEDING}*y - 6.28*y"},
        {"x": (0.01, 1), "y": (0.01, 1)},
        {
            "b0": ((0.2, 0.6, 21), (0.18, 0.7, 3), (0.25, 0.4, 16)),
            "eps": ((0.02, 0.7, 18), (0.01, 0.8, 4), (0.1, 0.4, 13)),
        },
        forcing=1,
    ),
    "forced_seir": Diagram(
        {
            "S": f"0.02*(1 - S) - {SEASONAL_INFECTION}",
            "E": f"{SEASONAL_INFECTION} - 35.862*E",
            "I": "35.842*E - 100.02*I",
        },
        {"S": (0.04, 0.15), "E": (1e-5, 1e-3), "I": (1e-5, 1e-3)},
        {
            "delta": ((0.01, 0.3, 16), (0.005, 0.33, 3), (0.05, 0.2, 11)),
            "beta": ((800, 2000, 13), (600, 2200, 4), (1200, 1900, 15)),
        },
        forcing=1,
    ),
    # Three and four dimensions
    "food_chain": Diagram(
        {
            "x": "x*(1 - x) - 5*x*y/(1 + b1*x)",
            "y": "y*(5*x/(1 + b1*x) - 0.1*z/(1 + 2*y) - 0.4)",
            "z": "z*(0.1*y/(1 + 2*y) - d2)",
        },
        {"x": (0.1, 1), "y": (0.05, 0.5), "z": (0.5, 12)},
        {
            "b1": ((2, 4, 41), (1.8, 4, 4), (2, 2.7, 15)),
            "d2": ((0.004, 0.016, 25), (0.003, 0.017, 4), (0.008, 0.013, 11)),
        },
    ),
    "food_chain_mortalities": Diagram(
        {
            "x": "x*(1 - x) - 5*x*y/(1 + 3*x)",
            "y": "y*(5*x/(1 + 3*x) - 0.1*z/(1 + 2*y) - d1)",
            "z": "z*(0.1*y/(1 + 2*y) - d2)",
        },
        {"x": (0.1, 1), "y": (0.05, 0.5), "z": (0.5, 12)},
        {
            "d1": ((0.2, 0.6, 9), (0.2, 0.9, 4), (0.42, 0.55, 14)),
            "d2": ((0.004, 0.016, 9), (0.003, 0.017, 3), (0.008, 0.012, 9)),
        },
    ),
    "lorenz84": Diagram(
        {"x": "-y^2 - z^2 - 0.25*x + 0.25*F", "y": "x*y - 4*x*z - y + G", "z": "4*x*y + x*z - z"},
        {"x": (-1, 2), "y": (-1, 1), "z": (-1, 1)},
        {"F": ((1, 7, 25), (0.5, 8, 4), (3.5, 5.5, 11)), "G": ((0.1, 2, 20), (0.05, 2.2, 4), (0.2, 1.8, 17))},
        signed=True,
    ),
    "lorenz84_extended": Diagram(
        {
            "x": "-y^2 - z^2 - 0.25*x + 0.25*F - 0.987*u^2",
            "y": "x*y - x*z - y + 0.25",
            "z": "x*y + x*z - z",
            "u": "-1.04*u + 0.987*u*x + T",
        },
        {"x": (0, 2), "y": (-1, 1), "z": (-1, 1), "u": (-1, 1)},
        {
            "F": ((2, 3.2, 13), (1.8, 3.5, 3), (2.4, 2.7, 7)),
            "T": ((0.005, 0.06, 12), (0.002, 0.08, 4), (0.015, 0.04, 6)),
        },
        signed=True,
    ),
    "rossler": Diagram(
        {"x": "-y - z", "y": "x + a*y", "z": "0.2 + z*(x - c)"},
        {"x": (-3, 3), "y": (-3, 3), "z": (0, 1)},
        {"c": ((2, 5, 16), (1.5, 5.5, 3), (2.5, 4.3, 10)), "a": ((0.1, 0.25, 16), (0.05, 0.28, 4), (0.16, 0.22, 7))},
        signed=True,
    ),
}
