import itertools

import numpy as np
import pytest
from scipy.optimize import root

from sweep import Model
from sweep.flags import EquilibriumKind as Kind
from sweep.kernels.equilibria.finder import EquilibriumFinder
from sweep.kernels.equilibria.listing import COMPLETE, CONTINUUM, FAILED, SEARCHED
from sweep.readers.load import load_model

STABLE = Kind.STABLE_NODE, Kind.STABLE_FOCUS
SETS = {
    "R": ({"a": 30, "b": 30, "d1": 0.1, "d2": 0.2}, -33, -30),
    "B": ({"a": 20, "b": 4, "d1": 0.1, "d2": 0.05}, -22, -4),
    "S": ({"a": 5, "b": 1, "d1": 0.1, "d2": 0.02}, -6, -1),
}
HOLLING = {"u": "T*u*(a + h1 - u/U - v/V/(1 + (u/U)^POWER))", "v": "T*v*(b*u/U/(1 + u/U) - d1 + h2 - d2*v/V)"}


def find(model, values=None, scale=1.0, **options):
    columns = np.broadcast_arrays(0.0, *(model.parameters | (values or {})).values())
    parameters = np.stack([np.ravel(column) for column in columns], axis=1)[:, 1:]
    return EquilibriumFinder(model.system, **options).find(parameters, scale)


def listed(found, cell=0):
    used = found["equilibrium_kind"][cell] > 0
    return found["equilibria"][cell, used], found["equilibrium_kind"][cell, used].tolist()


def harvest_grid(name, size):
    fixed, h1, h2 = SETS[name]
    h1, h2 = np.meshgrid(np.linspace(h1, 0, size), np.linspace(h2, 0, size))
    return fixed | {"h1": h1.ravel(), "h2": h2.ravel()}


def cubic_equilibria(a, b, d1, d2, h1, h2):
    """The interior equilibria by rising u, then prey alone, then the origin; NaN where one does not exist."""
    A, D = a + h1, d1 - h2
    companion = np.zeros((len(A), 3, 3))
    companion[:, 0] = -np.stack([d2 * (2 - A), b - D + d2 * (1 - 2 * A), -(D + d2 * A)], axis=1) / d2
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    roots = np.linalg.eigvals(companion)
    u = np.sort(np.where((roots.imag == 0) & (roots.real > 0) & (roots.real < A[:, None] - 1e-12), roots.real, np.nan))
    v = np.column_stack([(1 + u) * (A[:, None] - u), np.where(A > 1e-12, 0, np.nan), 0 * A])
    u = np.column_stack([u, np.where(A > 1e-12, A, np.nan), 0 * A])
    order = np.argsort(np.isnan(u), kind="stable")
    return np.take_along_axis(u, order, 1), np.take_along_axis(v, order, 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
def test_every_cell_of_the_full_grid_agrees_with_the_cubic(name):
    p = harvest_grid(name, 512)
    found = find(load_model("harvested_holling2"), p, [15, 75])
    u, v = cubic_equilibria(**p)
    assert (found["equilibrium_search"] == COMPLETE).all()
    assert not found["equilibrium_kind"][:, 5:].any()
    np.testing.assert_allclose(found["equilibria"][:, :5], np.stack([u, v], axis=2), rtol=1e-9, atol=1e-11)
    prey = (p["a"] + p["h1"])[:, None] - 2 * u - v / (1 + u) ** 2
    predator = p["b"] * u / (1 + u) - (p["d1"] - p["h2"])[:, None] - 2 * p["d2"] * v
    trace, determinant = prey + predator, prey * predator + p["b"] * u * v / (1 + u) ** 3
    first, second = (found["eigenvalue_real"] + 1j * found["eigenvalue_imag"])[:, :5].transpose(2, 0, 1)
    np.testing.assert_allclose(first + second, trace, atol=1e-8)
    np.testing.assert_allclose(first * second, determinant, atol=1e-7)
    clear = (abs(trace) > 1e-9) & (abs(determinant) > 1e-9)
    expected = np.where(determinant < 0, Kind.SADDLE, np.where(trace < 0, 1, 4) + (trace**2 < 4 * determinant))
    clear &= abs(trace**2 - 4 * determinant) > 1e-7
    assert (found["equilibrium_kind"][:, :5][clear] == expected[clear]).all()


@pytest.mark.parametrize("power", ["1", "n"], ids=["polynomial", "search"])
@pytest.mark.parametrize("units", [(1, 1, 1), (1e6, 1, 1), (1e-6, 1e6, 1e6), (1, 1e-6, 1e-6), (1e6, 1e-6, 1e6)])
@pytest.mark.parametrize("hinted", [True, False])
def test_units_and_method_change_nothing(power, units, hinted):
    p = harvest_grid("R", 41) | dict(zip("TUV", units, strict=True)) | {"n": 1}
    model = Model({x: rate.replace("POWER", power) for x, rate in HOLLING.items()}, dict.fromkeys(p, 1))
    found = find(model, p, units[1:] if hinted else 1)
    expected = find(load_model("harvested_holling2"), harvest_grid("R", 41))
    assert (found["equilibrium_search"] == (COMPLETE if power == "1" else SEARCHED)).all()
    assert (found["equilibrium_kind"][:, :7] == expected["equilibrium_kind"]).all()
    np.testing.assert_allclose(found["equilibria"][:, :7] / units[1:], expected["equilibria"], rtol=1e-11)
    np.testing.assert_allclose(found["eigenvalue_real"][:, :7] / units[0], expected["eigenvalue_real"], atol=1e-10)


def test_a_cell_depends_on_no_other():
    model, p = load_model("diffusive_holling"), {"n": np.linspace(0.5, 3, 40), "K": np.arange(40) % 7}
    forward, backward = find(model, p, length=30), find(model, {k: v[::-1] for k, v in p.items()}, length=30)
    for name, values in forward.items():
        np.testing.assert_array_equal(values, backward[name][::-1])
    assert ((forward["equilibrium_search"] == FAILED) == (p["K"] == 0)).all()
    assert not forward["equilibrium_kind"][p["K"] == 0].any()


def test_the_generalist_predator_examples():
    model = load_model("generalist_predator")

    def solve(*values):
        names = "a1", "a2", "alpha11", "alpha12", "alpha21", "alpha22", "k"
        return listed(find(model, dict(zip(names, values, strict=True))))

    states, kinds = solve(8, 2, 1, 1, 24, 1, 1)
    np.testing.assert_allclose(states, [[1, 14], [2, 18], [3, 20], [0, 2], [8, 0], [0, 0]], rtol=1e-13)
    assert [kind in STABLE for kind in kinds] == [True, False, True, False, False, False]
    np.testing.assert_allclose(solve(1, 1, 0.1, 0.1, 0.05, 0.5, 0.5)[0][0], [9.627504099, 2.165598808], rtol=1e-9)
    ends = [solve(1, 1, 0.1, 0.1, 0.05, 0.5, k)[0][0] for k in (0.05, 500)]
    np.testing.assert_allclose(ends, [[8.168175481, 2.579957725], [9.999600024, 2.000199960]], rtol=1e-9)
    ends = [solve(1.5, 2, 0.01, 0.2, 0.3, 0.1, k)[0][1] for k in (0.5, 500)]
    np.testing.assert_allclose(ends, [[142.8426753, 25.91715149], [149.9946649, 20.00599992]], rtol=1e-9)
    states, kinds = solve(1.5, 2, 0.01, 0.2, 0.3, 0.1, 5)
    np.testing.assert_allclose(states[:3], [[0.3447104349, 20.37969947], [149.4494011, 20.59919813], [0, 20]], 1e-9)
    assert kinds[:3] == [Kind.SADDLE, Kind.STABLE_NODE, Kind.STABLE_NODE]


SEIR = {"S": "0.1 - B*S*I - 0.1*S", "E": "B*S*I - 1.1*E", "I": "E - 1.1*I", "R": "I - 0.1*R"}
CASES = {
    "centre": ({"x": "x*(1 - y)", "y": "y*(x - 1)"}, [[1, 1], [0, 0]], [6, 3]),
    "fold": ({"x": "x*(1 - x) - 0.25"}, [[0.5]], [6]),
    "transcendental fold": ({"x": "exp(x - 1) - x"}, [[1]], [6]),
    "cusp": ({"u": "u*(11 - u - v/(1 + u))", "v": "v*(64*u/(1 + u) - 16 - v)"}, [[3, 32], [11, 0], [0, 0]], [6, 3, 3]),
    "transcritical": ({"u": "u*(3 - u - v/(1 + u))", "v": "v*(4*u/(1 + u) - 3 - v)"}, [[3, 0], [0, 0]], [6, 3]),
    "stiff": ({"x": "1e5*x*(1 - x - y/(2 + x))", "y": "y*(x/(2 + x) - 0.2)"}, [[0.5, 1.25], [1, 0], [0, 0]], [1, 3, 3]),
    "kink": (
        {"x": "x*(1 - x/6) - min(x, 1)*y", "y": "y*(0.5*min(x, 1) - 0.4)"},
        [[0.8, 13 / 15], [6, 0], [0, 0]],
        [2, 3, 3],
    ),
    "a jump is no root": ({"x": "x*(1 - x) - 0.7*x*heav(x - 0.5)"}, [[0]], [4]),
    "a pole is no root": ({"x": "x/(1 - x)"}, [[0]], [4]),
    "underflow is no root": ({"x": "x*exp(-x)"}, [[0]], [4]),
    "undefined at the origin": (
        {"x": "x*(1 - x - y/(x + y))", "y": "y*(x/(x + y) - 0.5)"},
        [[0.5] * 2, [1, 0]],
        [2, 3],
    ),
    "absent by chance": ({"x": "y", "y": "1 - x - y"}, [[1, 0]], [2]),
    "shared coordinate": ({"x": "(x - 1)*(x - 2) + (y - 1)*(y - 3)", "y": "(y - 1)*(y - 3)"}, None, [3, 3, 4, 1]),
    "epidemic at its threshold": ({x: rate.replace("B", "1.21") for x, rate in SEIR.items()}, [[1, 0, 0, 0]], [6]),
    "epidemic": (
        {x: rate.replace("B", "2.42") for x, rate in SEIR.items()},
        [[0.5, 1 / 22, 5 / 121, 50 / 121], [1, 0, 0, 0]],
        [2, 3],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_awkward_models(case):
    equations, expected, expected_kinds = CASES[case]
    found = find(Model(equations))
    states, kinds = listed(found)
    assert sorted(kinds) == sorted(expected_kinds)
    assert found["equilibrium_search"][0] in (COMPLETE, SEARCHED)
    if expected is None:
        assert sorted(states.round(12).tolist()) == [[1, 1], [1, 3], [2, 1], [2, 3]]
    else:
        np.testing.assert_allclose(states, expected, rtol=1e-6 if Kind.NONHYPERBOLIC in kinds else 1e-13)


LAKES = {
    "one species": {"x": "a - b*x + x^p/(1 + x^p)"},
    "two species": {"x": "a - b*x + y", "y": "x^p/(1 + x^p) - y"},
    "one of three": {"x": "x*(a - b*x + x^p/(1 + x^p))", "y": "-y", "z": "-z"},
}


@pytest.mark.parametrize("lake", LAKES)
@pytest.mark.parametrize("scale", [1e-3, 2, 100])
def test_a_hill_exponent_hides_no_root(lake, scale):
    a, b, p = (x.ravel() for x in np.meshgrid([0, 0.01, 0.1], [0.2, *np.arange(0.07, 0.9, 0.05)], [2, 3, 8, 15]))
    found = find(Model(LAKES[lake], dict.fromkeys("abp", 1)), {"a": a, "b": b, "p": p}, scale)
    for cell in range(len(a)):
        x = np.polynomial.Polynomial([0, 1])
        roots = ((a[cell] - b[cell] * x) * (1 + x ** p[cell]) + x ** p[cell]).roots()
        expected, states = roots.real[(roots.imag == 0) & (roots.real > 1e-9)], listed(found, cell)[0][:, 0]
        np.testing.assert_allclose(states[states > 0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "signed", "expected"),
    [
        ("(log(x/7) - 1e-3)*(log(x/7) + 1e-3)*log(x/7)", False, 7 * np.exp([-1e-3, 0, 1e-3])),
        ("log(x*1e12)*log(x)*log(x/1e15)", False, [1e-12, 1, 1e15]),
        ("sqrt(3 - x) - 1e-2", False, [3 - 1e-4]),
        ("tanh(50*(x + 40)) - tanh(50*(x + 3)) + tanh(50*(x - 20))", True, [-40, -3, 20]),
    ],
)
def test_every_change_of_sign_of_one_species_is_found(rate, signed, expected):
    np.testing.assert_allclose(listed(find(Model({"x": rate}, signed=signed)))[0][:, 0], expected, rtol=1e-9)


def test_a_density_that_is_nearly_lost_in_a_sum_makes_no_root():
    """Staver and Levin's savanna."""
    rates = {"G": "0.2*(1 - G - T) + nu*T - be*G*T", "T": "(0.9 - 0.7/(1 + exp(40 - 100*G)))*(1 - G - T) - nu*T"}
    be, nu = (x.ravel() for x in np.meshgrid(np.linspace(0.05, 1.2, 14), np.linspace(0.02, 0.4, 14)))
    found = find(Model(rates, {"be": 1, "nu": 1}), {"be": be, "nu": nu}, 0.25)
    assert (found["equilibrium_search"] == SEARCHED).all()
    grass = np.linspace(1e-6, 1 - 1e-6, 100_001)
    for cell in range(len(be)):
        # With trees present, the second equation gives the saplings for each tree, and the first is then in G alone.
        balance = 0.2 * nu[cell] / (0.9 - 0.7 / (1 + np.exp(40 - 100 * grass))) + nu[cell] - be[cell] * grass
        expected = [*grass[np.flatnonzero(np.diff(balance > 0))], 1]
        np.testing.assert_allclose(listed(found, cell)[0][:, 0], expected, atol=2e-5)


def test_signed_states():
    states, kinds = listed(find(Model({"x": "y", "y": "x - x^3 - y"}, signed=True)))
    assert states.tolist() == [[-1, 0], [0, 0], [1, 0]]
    assert kinds == [Kind.STABLE_FOCUS, Kind.SADDLE, Kind.STABLE_FOCUS]
    lorenz = Model({"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"}, {"rho": 28}, signed=True)
    rho = np.linspace(1.001, 200, 300)
    wing = np.sqrt(8 / 3 * (rho - 1))
    expected = np.array([[-wing, -wing, rho - 1], [0 * rho] * 3, [wing, wing, rho - 1]]).transpose(2, 0, 1)
    found = find(lorenz, {"rho": rho})
    np.testing.assert_allclose(found["equilibria"][:, :3], expected, rtol=1e-11)
    assert not found["equilibrium_kind"][:, 3:].any()


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "x*(1 - x - y)", "y": "y*(1 - x - y)"},
        {"x": "(0.5 - p)*x^2"},
        {"S": "I - 2*S*I", "I": "2*S*I - I"},
        {"x": "x*(1 - y)", "y": "y*(x - 1 - z)", "z": "z*(y - 2*p)"},
    ],
)
def test_a_continuum_is_marked_and_one_point_stands_for_it(equations):
    found = find(Model(equations, {"p": 0.5}))
    states, kinds = listed(found)
    assert (found["equilibrium_search"][0], found["equilibrium_overflow"][0]) == (CONTINUUM, 0)
    assert (states > 0).all(1).sum() == 1
    assert kinds[0] == Kind.NONHYPERBOLIC


def community(size, response="{}"):
    """x' = x (r - A f(x)), with r and A as parameters."""
    terms = [" - ".join(f"A{i}_{j}*" + response.format(f"x{j}") for j in range(size)) for i in range(size)]
    names = [f"r{i}" for i in range(size)] + [f"A{i}_{j}" for i in range(size) for j in range(size)]
    return Model({f"x{i}": f"x{i}*(r{i} - {terms[i]})" for i in range(size)}, dict.fromkeys(names, 1))


@pytest.mark.parametrize(
    ("size", "response", "method"), [(3, "{}", "linear"), (6, "{}", "linear"), (4, "log(1 + {})", "search")]
)
def test_random_communities_against_a_linear_solve_on_each_face(size, response, method):
    finder = EquilibriumFinder(community(size, response).system)
    random = np.random.default_rng(size)
    rates, matrices = random.uniform(-0.3, 1, (40, size)), random.uniform(-0.4, 1, (40, size, size)) + np.eye(size)
    found = finder.find(np.column_stack([rates, matrices.reshape(40, -1)]), 1)
    assert finder.method == method
    for cell, (r, matrix) in enumerate(zip(rates, matrices, strict=True)):
        expected = []
        for face in map(np.array, itertools.product([False, True], repeat=size)):
            x = np.zeros(size)
            x[face] = np.linalg.solve(matrix[face][:, face], r[face])
            if (x[face] > 0).all():
                expected.append(x)
        states = listed(found, cell)[0]
        states = states if method == "linear" else np.log1p(states)
        usual = [sorted(x.tolist() for x in group if x.max() < 15) for group in (states, expected)]
        np.testing.assert_allclose(*usual, rtol=1e-9)
        assert (np.diff((states > 0).sum(1)) <= 0).all()
        if method == "linear":
            spectra = [np.linalg.eigvals(np.diag(r - matrix @ x) - x[:, None] * matrix) for x in states]
            np.testing.assert_allclose(found["eigenvalue_real"][cell, : len(states)], -np.sort(-np.real(spectra)), 1e-8)


def test_random_planar_polynomials_against_scipy():
    powers = [(i, j) for i in range(4) for j in range(4 - i)]
    rates = {x: " + ".join(f"{x}{i}{j}*x^{i}*y^{j}" for i, j in powers) for x in "xy"}
    model = Model(rates, {f"{x}{i}{j}": 1 for x in "xy" for i, j in powers}, signed=True)
    random = np.random.default_rng(0)
    coefficients = random.normal(size=(25, 2, len(powers)))
    found = EquilibriumFinder(model.system).find(coefficients.reshape(25, -1), 1)
    assert (found["equilibrium_search"] == COMPLETE).all()
    for cell, c in enumerate(coefficients):

        def rate(z, c=c):
            return c @ np.prod(z ** np.array(powers), axis=1)

        states = listed(found, cell)[0]
        assert len(states) % 2 == 1  # of Bezout's nine, the complex ones come in pairs
        assert all(abs(rate(z)).max() < 1e-12 * (1 + abs(z).max()) ** 3 for z in states)
        for start in random.normal(0, 2, (30, 2)):
            if abs(rate(z := root(rate, start, tol=1e-13).x)).max() < 1e-11:
                assert abs(states - z).max(1).min() < 1e-7


def test_stable_equilibria_keep_their_slots():
    model = community(4)
    found = find(model, {name: 2 - (name[1] == name[-1]) for name in model.parameters}, slots=5)
    states, kinds = listed(found)
    assert found["equilibrium_overflow"][0] == 1
    assert states.round(12).tolist() == [[round(1 / 7, 12)] * 4, *np.eye(4)[::-1].tolist()]
    assert kinds == [Kind.SADDLE] + [Kind.STABLE_NODE] * 4


def test_a_large_community_assembles_to_its_stable_state():
    size, random = 14, np.random.default_rng(1)
    finder = EquilibriumFinder(community(size).system)
    factors = random.uniform(0, 1, (10, size, size))
    matrices = factors @ factors.swapaxes(1, 2) + np.eye(size)  # positive definite: exactly one stable equilibrium
    found = finder.find(np.column_stack([random.uniform(0.5, 1, (10, size)), matrices.reshape(10, -1)]), 1)
    assert finder.method == "search"
    assert (found["equilibrium_search"] == SEARCHED).all()
    assert (np.isin(found["equilibrium_kind"], STABLE).sum(1) == 1).all()


def test_it_stops_when_asked_and_refuses_forcing():
    with pytest.raises(InterruptedError):
        EquilibriumFinder(Model({"x": "x*(1 - x)"}).system).find(np.zeros((5, 0)), 1, np.ones(1, np.int64))
    with pytest.raises(ValueError, match="depend on time"):
        EquilibriumFinder(Model({"x": "x*(sin(t) - x)"}).system)
