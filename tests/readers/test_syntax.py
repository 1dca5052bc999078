"""Expressions mean what Python's do, and any text gets a graph or a clear refusal."""

import math
import random
import re

import numpy as np
import pytest

from sweep import InputError, Model
from sweep.model.calculus import jacobian
from sweep.model.expression import TIME, evaluate, parameter, state

VALUES = {"x": 0.7, "y": 1.9, "a": -1.3, "b": 2.4, "t": 0.35}
SYMBOLS = dict(zip((state(0), state(1), parameter(0), parameter(1), TIME), VALUES.values(), strict=True))
UNARY = {
    name: getattr(math, name)
    for name in "exp expm1 log log1p log10 log2 sqrt sin cos tan asin acos atan sinh cosh tanh floor ceil".split()  # noqa: SIM905
} | {"abs": abs, "ln": math.log, "sign": lambda x: (x > 0) - (x < 0), "heav": lambda x: x >= 0}


def mod(a, b):
    if abs(math.remainder(a, b)) < 1e-9:
        raise ValueError("rounding decides the side of the jump")
    return a % b


BINARY = {"min": min, "max": max, "pow": math.pow, "atan2": math.atan2, "mod": mod}
PYTHON = UNARY | BINARY | {"where": lambda test, a, b: a if test else b, "pi": math.pi}


def graph(text, **tables):
    return Model({"x": text, "y": "0"}, {"a": 1, "b": 1}, **tables).system.rates[0]


def value(text, **tables):
    return float(evaluate([graph(text, **tables)], SYMBOLS)[0])


def random_text(rng, depth):
    """Operands are often left without brackets, so that precedence is under test."""
    if depth == 0:
        return rng.choice([*VALUES, *VALUES, "pi", "2", "0.5", ".25", "3.", "1e-1", "1", "0"])
    a, b, c = (random_text(rng, rng.randrange(depth)) for _ in range(3))
    return rng.choice(
        [
            *(f"{a}{operator}{b}" for operator in (" + ", "-", "*", " * ", "/", "**")),
            f"({a} - {b})",
            f"-{a}",
            f"{rng.choice(list(UNARY))}({a})",
            f"{rng.choice(list(UNARY))}({a})",
            f"{rng.choice(list(BINARY))}({a}, {b})",
            f"where({a} {rng.choice(['<', '<=', '>', '>='])} {b}, {c}, {a})",
            f"({a} > 1 {rng.choice(['and', 'or', 'and not'])} {b} < 1)",
        ]
    )


def python_value(text, **changes):
    try:
        result = eval(text, {"__builtins__": {}}, PYTHON | VALUES | changes)
        return float(result)
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def test_random_expressions_evaluate_as_in_python():
    rng, compared = random.Random(1), 0
    for _ in range(3000):
        text = random_text(rng, 4)
        expected = python_value(text)
        # Rounding decides the value at a jump or a pole.
        nearby = python_value(text, **{name: x * (1 + 1e-12) for name, x in VALUES.items()})
        if not math.isclose(expected, nearby, rel_tol=1e-8, abs_tol=1e-10):
            continue
        written = text.replace("**", "^") if rng.random() < 0.5 else text
        try:
            found = value(written)
        except InputError as error:  # Python skips the other side of "and", and takes roots of negative numbers
            assert re.search("divides by zero|not a real number|too large", str(error)), text
            continue
        if not (math.isnan(found) and "**" in text):
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-12), text
            compared += 1
    assert compared > 2000


def test_random_derivatives_match_differences():
    rng, compared = random.Random(2), 0
    for _ in range(1500):
        text = random_text(rng, 4)
        low, middle, high = (python_value(text, x=VALUES["x"] + h) for h in (-1e-6, 0, 1e-6))
        smooth = math.isclose(high - middle, middle - low, rel_tol=1e-4) and 1e-9 < abs(high - low) < 1e-2
        if not (smooth and abs(middle) < 1e4):
            continue
        try:
            (slope,) = evaluate(jacobian([graph(text)], [state(0)])[0], SYMBOLS)
        except InputError:
            continue
        if np.isfinite(slope):
            assert slope == pytest.approx((high - low) / 2e-6, rel=1e-5, abs=1e-6), text
            compared += 1
    assert compared > 200


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("Exp(Log(x)) + SQRT(4) + If(x > 1, 5, Abs(-1))", 3.7),
        ("2^-1*4", 2),
        ("8/4/2", 1),
        ("x²", 0.49),
        ("x⁻¹", 1 / 0.7),
        ("2·x − 1×y", -0.5),
        ("[x + {y}]*2", 5.2),
        ("1.5×10^-3", 0.0015),
        ("heav(0) + step(-1)", 1),
        ("if(x > 1)then(2)else(3)", 3),
        ("x ≤ 0.7 & y != 2", 1),
        ("max(x, y, b)", 2.4),
        ("atan2(0, a) + atan2(-x, 0)", math.pi / 2),
    ],
)
def test_notation(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["S", "I", "N", "E", "e", "beta", "gamma", "lambda", "yield", "α", "pi", "if", "not"])
def test_any_identifier_is_a_name(name):
    model = Model({"x": f"{name}*{name}*x"}, {name: 3})
    assert evaluate(model.system.rates, {state(0): 2, parameter(0): 3}) == [18]


def test_lookalike_names_are_one_name():
    model = Model({"N1": "µ*N₁"}, {"μ": 3})
    assert evaluate(model.system.rates, {state(0): 2, parameter(0): 3}) == [6]


def test_definitions_come_in_any_order_and_arguments_shadow():
    definitions = {"F": "f(y, 2) + G", "f(x, n)": "x^n*a", "G": "x"}
    assert value("F", definitions=definitions) == pytest.approx(1.9**2 * -1.3 + 0.7)


def test_delays_are_found_however_they_are_written():
    assert graph("y(t - a - 1)") is graph("y(t - (a + 1))") is graph("delay(y, 1 + a)")
    assert graph("y(t - b)").args == (parameter(1),)
    assert graph("y(t)") is graph("y(t - 0)") is state(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x(t + 1)", "not in the past"),
        ("x(t - y)", "must be constant"),
        ("x(2*t)", r"write x\(t - tau\)"),
        ("delay(a, 1)", "only a species"),
        ("exp(x, y)", "takes 1 argument"),
        ("Epx(x)", "Did you mean 'exp'"),
        ("LOG(x)", "base 10"),
        ("Exp[x]", r"round brackets. Write exp\("),
        ("sqrt{x}", r"round brackets. Write sqrt\("),
        ("|x|", r"abs\(x\)"),
        ("2|x - y|", r"abs\(x\)"),
        ("1d-3*x", "as in 1e-3"),
        ("2.5x10^3", "as in 1e-3"),
        ("x/1,000", "as in 1000"),
        ("x % growth", "comment begins with #"),
        ("x // growth", "comment begins with #"),
        ("x/1 000", "as in 1000"),
        ("np.exp(x)", "no point before them"),
        ("x;", "nothing at the end"),
        ("$x$", "LaTeX"),
        ("e^x", r"write exp\(x\)"),
        ("ax", r"write a\*x"),
        ("0 < x < 1", "cannot be chained"),
        ("0,5*x", "decimals with a point"),
        ("x/0", "divides by zero"),
        ("dx = x", "right-hand side"),
        (r"\frac{x}{y}", "LaTeX"),
        ("x.real", "not allowed"),
        ("", "empty"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=rf"equations\.x, column \d+: .*{message}"):
        graph(text)


def test_any_text_gives_a_graph_or_a_refusal():
    pieces = [
        *VALUES,
        *"()(),+-*/^<>=&|[]{}.'\"#\\ \n\0\x1b²⁻α−",
        "if",
        "then",
        "else",
        "not",
        "and",
        "negate",
        "delay",
    ]
    pieces += ["exp", "min", "1", "9e999", "0", "1e", "\udc80", "x(t-", "__import__", "٣", "½"]
    rng, accepted = random.Random(3), 0
    for _ in range(6000):
        text = list(random_text(rng, 2))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randrange(2)] = [rng.choice(pieces)]
        try:
            graph("".join(text))
            accepted += 1
        except InputError as error:
            assert re.match(r"equations\.x, column \d+: ", str(error))
            assert str(error).replace("\n", "").isprintable()
    assert 1000 < accepted < 5000
