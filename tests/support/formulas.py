"""Random formulas, and their robustness straight from the definitions."""

import numpy as np

import ddreach as dd

_JOINED = {"and": min, "or": max, "implies": lambda a, b: max(-a, b)}


def random_formula(rng, depth, level, rates=True, widest=4):
    """Return the text, the robustness as a function of a run and a step, and the horizon.

    ``level(term)`` gives a number to compare a term with, which is a function like the robustness.
    """

    def inner():
        return random_formula(rng, depth - 1, level, rates, widest)

    kind = rng.choice(["always", "eventually", "until", "not", "next", *_JOINED]) if depth else None
    first = int(rng.integers(0, 3))
    last = first + int(rng.integers(0, widest + 1))
    bounds, window = f"[{first}{rng.choice([':', ','])}{last}]", range(first, last + 1)
    if kind is None:
        return _comparison(rng, level, rates)
    text, one, ahead = inner()
    if kind == "not":
        return f"not({text})", lambda x, k: -one(x, k), ahead
    if kind == "next":
        return f"next({text})", lambda x, k: one(x, k + 1), ahead + 1
    if kind in ("always", "eventually"):
        pick = min if kind == "always" else max
        return (
            f"{kind}{bounds}({text})",
            lambda x, k: pick(one(x, k + t) for t in window),
            ahead + last,
        )
    second, other, further = inner()
    ahead = max(ahead, further)
    if kind in _JOINED:
        return (
            f"({text}) {kind} ({second})",
            lambda x, k: _JOINED[kind](one(x, k), other(x, k)),
            ahead,
        )

    def until(x, k):
        return max(min([other(x, k + t), *(one(x, k + s) for s in range(t))]) for t in window)

    return f"({text}) until{bounds} ({second})", until, ahead + last


def _comparison(rng, level, rates):
    terms = {
        "x1": lambda x, k: x[k][0],
        "x2": lambda x, k: x[k][1],
        "x1 - 2*x2": lambda x, k: x[k][0] - 2 * x[k][1],
        "abs(x1 - 0.5)": lambda x, k: abs(x[k][0] - 0.5),
        "abs(abs(x1) - 1) - 2*abs(x2)": lambda x, k: abs(abs(x[k][0]) - 1) - 2 * abs(x[k][1]),
        "diff(x1) + x2": lambda x, k: x[k + 1][0] - x[k][0] + x[k][1],
    }
    text = rng.choice(list(terms)[: None if rates else -1])
    term, sign = terms[text], rng.choice(["<", "<=", ">", ">="])
    bound, side = round(float(level(term)), 3), 1 if ">" in sign else -1
    return f"{text} {sign} {bound}", lambda x, k: side * (term(x, k) - bound), int("diff" in text)


def points(run, **options):
    """Return one run as reach sets."""
    return dd.ReachSets([dd.Zonotope(np.atleast_1d(state)) for state in run], **options)


def signed_margin(sets, text):
    """Return the margin of a formula, or minus that of its negation."""
    met, opposite = dd.check(sets, require=[text, f"not({text})"]).findings
    assert not (met.margin and opposite.margin)
    return met.margin - opposite.margin
