import math
import random
import re
from fractions import Fraction

import pytest

import ddreach as dd
from ddreach.expressions import Schedule, parse_equation

SIGNALS = ["x", "y", "flow (l/s)", "tilt (deg)", "x^2", "max"]
FUNCTIONS = {name: getattr(math, name) for name in ("sin", "cos", "tanh", "exp", "log", "sqrt")}
FUNCTIONS |= {"abs": abs, "min": min, "max": max}


def parsed(text, signals=SIGNALS):
    return parse_equation(text, signals, ["a", "b"], {"g": Fraction("9.81")})


def value_of(equation, point, parameters):
    def compute(term, operands):
        match term.operation:
            case "number":
                return float(term.value)
            case "signal":
                return point[int(term.value)]
            case "+":
                return math.fsum(operands)
            case "*":
                return operands[0] * operands[1]
            case "**":
                return math.pow(operands[0], term.value)
        return FUNCTIONS[term.operation](*operands)

    parts = [(1, equation.known), *((parameters[p], c) for p, c in equation.unknown.items())]
    return sum(
        weight * factor * Schedule([term]).evaluate(compute)[0]
        for weight, part in parts
        for term, factor in part.items()
    )


def random_text(rng, depth, linear):
    """Brackets are often left out, so that precedence is tested too."""
    if depth == 0:
        return rng.choice(["x", "y", "x", "y", "2", "0.3", "1e-1", "g", *"aabb" * linear])
    free, other = random_text(rng, depth - 1, linear), random_text(rng, rng.randrange(depth), False)
    known = random_text(rng, depth - 1, False)
    return rng.choice(
        [
            f"{free} + {random_text(rng, depth - 1, linear)}",
            f"{other} - {free}",
            f"-{free}",
            f"({free})*({other})",
            f"{other}*({free})",
            f"({free})/({other})",
            f"({free})/{other}",
            f"({known})**{rng.choice(['2', '3', '-1', '-2', '0', '0.5', '(1/3)', 'y', '-x'])}",
            f"-{rng.choice('xy2')}**2*({free})",
            f"{rng.choice(list(FUNCTIONS)[:7])}({known})",
            f"{rng.choice(['min', 'max'])}({known}, {other})",
        ]
    )


def test_random_equations_mean_what_they_do_in_python():
    rng, compared = random.Random(0), 0
    for _ in range(500):
        text = random_text(rng, rng.randint(1, 4), linear=True)
        values = {name: rng.uniform(-2, 2) for name in "xyab"}
        try:
            expected = float(eval(text, {**FUNCTIONS, **values, "g": 9.81}))
        except (ValueError, TypeError, ArithmeticError):  # outside a domain
            continue
        equation = parsed(text.replace("**", rng.choice(["**", "^"])), "xy")
        try:
            found = value_of(equation, [values["x"], values["y"]], values)
        except ValueError:  # Python has 0**y, and complex roots
            assert re.search(r"\*\*(y|-x|0.5|\(1/3)", text), text
            continue
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-9), text
        compared += 1
    assert compared > 350


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("a*x*y*x", "y*x**2*a"),
        ("x + 0.01*(a*x - b*y)/2", "x + a*0.005*x - 0.005*y*b"),
        ("(a + b*x)*exp(-8750/(y + 350))", "a*exp(-8750/(350+y)) + x*b*exp(-8750*(y + 350)^-1)"),
        ("sqrt(x)*min(x, y)", "min(y, x)*x**(1/2)"),
        ("x/g + ln(y)", "x/9.81 + log(y)"),
        ("(0.1 + 0.2 - 0.3)*x + abs(-2)*max(1, 2)**2", "8"),
        ("a*flow (l/s) + max(max, 'x^2')", "a*`flow (l/s)` + max('max', \"x^2\")"),
    ],
)
def test_equal_terms_are_found(text, same):
    assert parsed(text)[:2] == parsed(same)[:2]


def test_factors_stay_outside_and_exact():
    equation = parsed("x + 0.1*(y - a*x/3)")
    assert [(t.operation, f) for t, f in equation.known.items()] == [
        ("signal", 1),
        ("signal", Fraction(1, 10)),
    ]
    assert [(t.text, f) for t, f in equation.unknown["a"].items()] == [("x", Fraction(-1, 30))]
    assert value_of(parsed("(x**2)**0.5"), [-3], {}) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a*b*x", r"'a' does not enter linearly in 'a\*b'"),
        ("y + x/a", "'a' does not enter linearly in 'x/a'"),
        ("sin(a*x)", r"linearly in 'sin\(a\*x\)'"),
        ("x**a", "linearly"),
        ("a**2", "linearly"),
        ("2x", "operator is missing"),
        ("1/2 x", "operator is missing"),
        ("a(x + y)", "operator is missing"),
        ("x sin(y)", "operator is missing"),
        ("2e", "no meaning"),
        ("x**2**3", "power of a power"),
        ("y^1/2", "exponent in brackets"),
        ("x^2", "also reads as a formula"),
        ("A*x + a*y", "Letter case counts"),
        ("a*'X'", "Letter case counts"),
        ("a*z", "'z' is not a signal or parameter"),
        ("2*pi*x", "3.14159"),
        ("tan(x)", r"sin\(x\)/cos\(x\)"),
        ("log(x, 10)", "one argument"),
        ("min(x, 1,5)", "two arguments"),
        ("0,5*x", "decimal point"),
        ("sin x", "needs brackets"),
        ("sin(tilt (deg))", "radians"),
        ("x = a*x", "without `=`"),
        ("x/(y - y)", "divides by zero"),
        ("(x", "not closed"),
        ("x)", "not opened"),
        ("", "before the end"),
        ("__import__('os')", "not a signal"),
        ("9**999999999", "limit of 32"),
        ("(x**30)**30", "limit of 32"),
        ("((1.0000001**30)**30)**30", "too long"),
        ("1e200*x", "out of range"),
        ("(" * 50 + "x" + ")" * 50, "nested too deeply"),
        ("x+" * 3000 + "x", "limit of 5,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(dd.DDReachError, match=message):
        parsed(text)


def test_the_deepest_equation_can_be_scheduled():
    text = "x"
    for _ in range(39):
        text = f"1+2*x*y*sin(x)*sin(y)*cos(x)*cos(y)*exp(x)*exp(y)*abs(x)/tanh({text})**2"
    assert len(Schedule([*parsed(text).known, *parsed(text).known])) > 200
