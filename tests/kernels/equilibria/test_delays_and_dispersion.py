import numpy as np
import pytest
from scipy.special import lambertw

from sweep import Model
from sweep.flags import EquilibriumKind as Kind
from sweep.kernels.equilibria.finder import EquilibriumFinder
from sweep.kernels.equilibria.listing import FAILED
from sweep.readers.load import load_model


def roots(found):
    return found["eigenvalue_real"] + 1j * found["eigenvalue_imag"]


@pytest.mark.parametrize("time", [1, 1e-6, 1e6])
def test_one_delay_against_lamberts_function(time):
    model = Model({"x": "a*x + b*x(t - tau)"}, {"a": 1, "b": 1, "tau": 1}, signed=True)
    random = np.random.default_rng(0)
    a, b, tau = random.normal(0, 2, 300), random.normal(0, 2, 300), 10 ** random.uniform(-6, 1, 300)
    found = EquilibriumFinder(model.system).find(np.column_stack([a * time, b * time, tau / time]), 1)
    rightmost = a + lambertw(b * tau * np.exp(-a * tau)) / tau
    np.testing.assert_allclose(roots(found)[:, 0, 0] / time, rightmost.real + 1j * abs(rightmost.imag), rtol=1e-9)
    assert ((found["equilibrium_kind"][:, 0] <= Kind.STABLE_FOCUS) == (rightmost.real < 0)).all()
    branches = a[:, None] + lambertw((b * tau * np.exp(-a * tau))[:, None], np.arange(-9, 10)) / tau[:, None]
    near = (branches.real * tau[:, None] > -2).sum(1) >= 4
    assert near.sum() > 20
    np.testing.assert_allclose(found["eigenvalue_real"][near, 0] / time, -np.sort(-branches.real)[near, :4], 1e-9)


def test_no_root_lies_to_the_right_of_the_first_with_three_delays():
    names = [f"{m}{i}{j}" for m in "AB" for i in range(3) for j in range(3)] + ["d0", "d1", "d2"]
    rates = {f"x{i}": " + ".join(f"A{i}{j}*x{j} + B{i}{j}*x{j}(t - d{j})" for j in range(3)) for i in range(3)}
    random = np.random.default_rng(1)
    now, before = random.normal(0, 0.6, (2, 30, 3, 3))
    now -= 1.5 * np.eye(3)
    delays = random.uniform(0, 4, (30, 3)) * (random.random((30, 3)) < 0.8)
    finder = EquilibriumFinder(Model(rates, dict.fromkeys(names, 1), signed=True).system)
    found = roots(finder.find(np.column_stack([now.reshape(30, 9), before.reshape(30, 9), delays]), 1))[:, 0]
    for a, b, tau, (first, *_) in zip(now, before, delays, found, strict=True):

        def characteristic(z, a=a, b=b, tau=tau):
            return np.linalg.det(z[:, None, None] * np.eye(3) - a - b * np.exp(-z[:, None, None] * tau))

        assert abs(characteristic(np.array([first]))[0]) < 1e-10
        # The argument principle: with no root beyond this line, each of the three powers of z turns by a right angle.
        line = first.real + 0.005 + 1j * np.sinh(np.linspace(0, 7, 20_000))
        phase = np.unwrap(np.angle(characteristic(line)))
        assert (phase[-1] - phase[0]) / (np.pi / 2) == pytest.approx(3, abs=0.2)


def test_zero_negative_and_enormous_delays():
    finder = EquilibriumFinder(Model({"x": "x*(1 - x(t - tau))"}, {"tau": 1}).system)
    found = finder.find([[0], [1e-14], [-1], [np.pi / 2], [1e3]], 1)
    np.testing.assert_allclose(roots(found)[[0, 1, 3], 0, 0], [-1, -1, 1j], atol=1e-12)
    assert np.isnan(roots(found)[0, 0, 1:]).all()
    assert found["equilibrium_kind"][:, 0].tolist() == [1, 1, Kind.NONHYPERBOLIC, Kind.NONHYPERBOLIC, 5]
    assert (found["equilibrium_search"] == FAILED).tolist() == [False, False, True, False, False]


def test_a_delay_moves_a_centre_off_the_axis_and_leaves_a_fold_on_it():
    """The centre's roots are those of z^2 + exp(-z), and the absent species adds -1."""
    centre = Model({"x": "x*(1 - y)", "y": "y*(x(t - 1) - 1)", "z": "-z*(1 + z)"})
    found = EquilibriumFinder(centre.system).find([[]], 1)
    assert roots(found)[0, 0, 0] == pytest.approx(2 * lambertw(0.5j))
    assert found["equilibrium_kind"][0, 0] == Kind.SADDLE
    fold = Model({"x": "x*(1 - x(t - 1)) - 0.25", "z": "-z*(1 + z)"})
    assert EquilibriumFinder(fold.system).find([[]], 1)["equilibrium_kind"][0, 0] == Kind.NONHYPERBOLIC


def holling(length, **values):
    model = load_model("diffusive_holling")
    p = model.parameters | {"r": 1, "a": 1, "Th": 1, "e": 1, "DR": 1, "q": 0.2, "n": 1, "K": 5, "m": 0.18} | values
    found = EquilibriumFinder(model.system, length=length).find([list(p.values())], 1)
    return found["turing_mode"][0, 0], found["turing_growth"][0, 0]


def test_the_published_growth_of_the_fastest_mode():
    assert holling(30, DC=30) == pytest.approx((3, 0.041098902), abs=1e-9)
    assert holling(30, DC=20, n=2, K=10, m=0.4) == pytest.approx((3, 0.076846895), abs=1e-9)


@pytest.mark.parametrize("length", [0.5, 30, 700, 20_000])
@pytest.mark.parametrize(("prey", "predator"), [(1, 30), (1, 1), (1, 10), (0.01, 50), (1, 0), (0, 30)])
def test_the_fastest_mode_against_every_mode(length, prey, predator):
    waves = (np.arange(1, 10_001) * np.pi / length) ** 2
    j11, j22 = 0.2 - waves * prey, -0.32 - waves * predator
    trace, determinant = j11 + j22, j11 * j22 + 0.2
    # The trace is negative, and this form of the larger root does not cancel.
    growth = (2 * determinant / (trace - np.sqrt(trace**2 - 4 * determinant + 0j))).real
    mode, fastest = holling(length, DR=prey, DC=predator)
    assert [fastest, growth[int(mode) - 1]] == pytest.approx([growth.max()] * 2, abs=1e-9)
