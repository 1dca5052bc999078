"""The built-in models against their published equations, typed here a second time."""

import numpy as np
import pytest

from sweep.model.expression import evaluate, parameter, state
from sweep.readers.builtin import builtin_names
from sweep.readers.load import load_model


def gause(phi):
    return lambda x, y, r, K, m, e, d, s=None: (r * x * (1 - x / K) - phi(x, m, s) * y, y * (e * phi(x, m, s) - d))


def diffusive_holling(R, C, r, K, a, Th, n, e, m, q, DR, DC):
    F = a * R**n / (1 + a * Th * R**n)
    return r * R * (1 - R / K) - F * C, e * F * C - m * C - q * C**2


def past(value, delay):
    """Any function of both will do as a stand-in for a delayed value."""
    return value + 3 * delay


PUBLISHED = {
    "harvested_holling2": lambda u, v, a, b, d1, d2, h1, h2: (
        u * ((a + h1) - u - v / (1 + u)),
        v * (b * u / (1 + u) - (d1 - h2) - d2 * v),
    ),
    "generalist_predator": lambda N1, N2, a1, a2, alpha11, alpha12, alpha21, alpha22, k: (
        a1 * N1 - alpha11 * N1**2 - alpha12 * N1 * N2 / (1 + k * N1),
        a2 * N2 - alpha22 * N2**2 + alpha21 * N1 * N2 / (1 + k * N1),
    ),
    "constant_harvest": lambda u, v, a, b, c, k, h0: (
        u * (1 - u / k) - u * v / (a + u) - h0,
        v * (b * u / (a + u) - c),
    ),
    "constant_harvest_dimensional": lambda x, y, r, k, e, m, a, d, h: (
        r * x * (1 - x / k) - e * m * x * y / (a + x) - h,
        m * x * y / (a + x) - d * y,
    ),
    "gause_holling1": gause(lambda x, m, s: m * x),
    "gause_holling2": gause(lambda x, m, s: m * x / (s + x)),
    "gause_holling3": gause(lambda x, m, s: m * x**2 / (s**2 + x**2)),
    "gause_holling4": gause(lambda x, m, s: m * x / (s**2 + x**2)),
    "delayed_leslie_gower": lambda x, y, m, q, S, h1, h2, tau1, tau2: (
        (1 - x) * (x - m) - q * x * y + h1 * x,
        S * y * (1 - past(y, tau2) / past(x, tau1)) + h2 * y,
    ),
    "diffusive_holling": diffusive_holling,
}


def symbols(states, parameters):
    return {state(i): x for i, x in enumerate(states)} | {parameter(j): p for j, p in enumerate(parameters)}


@pytest.mark.parametrize("name", builtin_names())
def test_equations_are_the_published_ones(name):
    model = load_model(name)
    rng = np.random.default_rng(0)
    states, parameters = rng.uniform(0.2, 3, (2, 20)), rng.uniform(0.2, 3, (len(model.parameters), 20))
    values = symbols(states, parameters)
    values |= {lag: past(states[lag.value], evaluate(lag.args, values)[0]) for lag in model.system.lags}
    named = dict(zip([*model.species, *model.parameters], [*states, *parameters], strict=True))
    np.testing.assert_allclose(evaluate(model.system.rates, values), PUBLISHED[name](**named), rtol=1e-11)


@pytest.mark.parametrize(
    ("name", "equilibrium"),
    [
        ("generalist_predator", (9.627504099, 2.165598808)),
        ("constant_harvest", (1.08, 3.2 / 1.2 * (1.08 * 0.7 - 0.05))),
        ("constant_harvest_dimensional", (1.08, 3.2 / 1.2 * (1.08 * 0.7 - 0.05))),
        ("gause_holling1", (0.5, 0.75)),
        ("gause_holling2", (1, 1)),
        ("gause_holling3", (2, 1.25)),
        ("gause_holling4", (0.5, 5 / 6)),
        ("delayed_leslie_gower", (0.4, 0.32)),
        ("diffusive_holling", (1, 1.6)),
    ],
)
def test_defaults_give_the_known_coexistence_equilibrium(name, equilibrium):
    model = load_model(name)
    values = symbols(equilibrium, model.parameters.values()) | {x: equilibrium[x.value] for x in model.system.lags}
    np.testing.assert_allclose(evaluate(model.system.rates, values), 0, atol=1e-8)


@pytest.mark.parametrize("name", builtin_names())
def test_each_has_a_source_meanings_and_starts(name):
    model = load_model(name)
    assert model.name == name
    assert model.description
    assert "(20" in model.reference
    assert set(model.meanings) == {*model.species, *model.parameters, *model.observables}
    assert tuple(model.initial) == model.species


@pytest.mark.parametrize("name", builtin_names())
def test_a_mortality_lowers_its_species_rate(name):
    model = load_model(name)

    def rates(defaults):
        return evaluate(model.system.rates, symbols((1, 1), defaults.values()) | dict.fromkeys(model.system.lags, 1))

    assert model.mortality
    for key, (species, direction) in model.mortality.items():
        harsher = model.parameters | {key: model.parameters[key] + direction * 0.01}
        i = model.species.index(species)
        assert rates(harsher)[i] < rates(model.parameters)[i]


def test_each_species_diffuses_by_its_own_coefficient():
    model = load_model("diffusive_holling")
    assert [list(model.parameters)[graph.value] for graph in model.system.diffusion] == ["DR", "DC"]
