import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddreach as dd
from support.formulas import points, random_formula, signed_margin

RUN = np.random.default_rng(0).normal(size=(30, 2))
SETS = points(RUN, step_seconds=0.5)


def test_single_runs_have_the_robustness_of_the_definitions():
    rng = np.random.default_rng(0)
    for _ in range(30):
        text, robustness, _ = random_formula(rng, 3, lambda term: rng.normal())
        assert signed_margin(SETS, text) == pytest.approx(robustness(RUN, 0)), text


def test_single_runs_have_the_robustness_of_rtamt():
    rtamt, rng = pytest.importorskip("rtamt"), np.random.default_rng(1)
    texts = [random_formula(rng, 3, lambda _: rng.uniform(), rates=False)[0] for _ in range(10)]
    texts += [
        "G[1,9] F[0:2] x1 > 0",
        "not x1 > 0 and x2 > 0 or x1 < 0 -> x2 > 1",
        "x1 < 0 or x2 < 0 and x1 > 1",
        "always[0:3](x1 < 1) & !(x2 > 0) | X(x1 > 0)",
        "x1 < 2 U[2:7] x2 > 0.5",
        "G[0:9](x1 !== x2)",
        "not(F[0:9](x1 == x2))",
        "always(x1 < 9)",
        "eventually(x1 > 0)",
        "(x1 < 2) until (x2 > 0)",
    ]
    for text in texts:
        oracle = rtamt.StlDiscreteTimeSpecification()
        for name in ("x1", "x2"):
            oracle.declare_var(name, "float")
        oracle.spec = text
        oracle.parse()
        run = {"time": list(range(len(RUN))), "x1": list(RUN[:, 0]), "x2": list(RUN[:, 1])}
        assert signed_margin(SETS, text) == pytest.approx(oracle.evaluate(run)[0][1]), text


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("ALWAYS[0:5](-3 < x1 <= 3)", "always[0:5](x1 > -3 and x1 <= 3)"),
        ("G[1s:0.05min](x1 < 3)", "G[2:6](x1 < 3)"),
        ("F[0:1500ms](x1 > 0)", "F[0:3](x1 > 0)"),
        ("G[0:9](rate(x1 - x2 + 1) < 9)", "G[0:9](2*diff(x1) - 2*diff(x2) < 9)"),
        ("(x1 + 1) * 2 > (x2)", "((2*x1 - x2 > -2))"),
        ("(G[0:2](x1 < 9)) -> x2 > 0", "not (x2 <= 0) or F[0:2](x1 >= 9)"),
        ("not (x1 > 0) implies x2 > 0", "x1 > 0 or x2 > 0"),
        ("x1 < 1 && x2 < 1 || x1 != 5", "(x1 < 1 and x2 < 1) or abs(x1 - 5) > 0"),
        ("x1 - x2 + 1 > 0", "x1 + 1 > x2"),
        ("abs(-2) * abs(x1) / 4 < 1", "abs(x1) / 2 < 1"),
        ("always[20:inf](x1 < 9)", "always[20:29](x1 < 9)"),
    ],
)
def test_two_ways_to_say_the_same(text, same):
    assert signed_margin(SETS, text) == pytest.approx(signed_margin(SETS, same))
    assert signed_margin(SETS, text)


def test_signals_keep_their_names():
    names = ["Temp 1 (degC)", "rate", "F", "and", "u", "next"]
    sets = points([[1, 2, 3, 4, 5, 6], [2, 4, 6, 8, 10, 12]], state_names=names, step_seconds=2)
    for text, margin in [
        ("G[0:1](temp 1 (degC) > 0)", 1),
        ("rate(rate) > 0.25 and rate > 0", 0.75),
        ("F[0:1](F > 0)", 6),
        ("'and' > 0 and U > 0", 4),
        ("(u > 0) U (next > 11)", 1),
        ("next(next > 0)", 12),
    ]:
        assert dd.check(sets, require=text).findings[0].margin == pytest.approx(margin)


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("«alwys»(x1 < 1)", "Did you mean `always`"),
        ("G(«x11» < 1)", "Did you mean 'x1'"),
        ("G(x1 < 1\n  «adn» x2 < 1)", "Did you mean `and`"),
        ("G«(»x1 < 1", "not closed"),
        ("G(x1 < 1)«)»", "not opened"),
        ("G(abs(x1 «<» 1)", "not closed"),
        ("G(x1 «and» x2 < 1)", "Expected a comparison"),
        ("G(«x1 < 1 + x2 > 0»)", "Is an `and` missing"),
        ("G(x1 <= 12 «x1»)", "Leave units out"),
        ("G(x1 <= -1/2«x2»)", "Leave units out"),
        ("G«[0s:9]»(x1 < 1)", "both bounds a unit"),
        ("G[0:5] (x1 < 1) «implies» F[0:1](x2 < 1)", "Add brackets"),
        ("not next(x1 < 1) «->» x2 < 1", "Add brackets"),
        ("G(x1 < «)»", "Expected a signal"),
        ("G(x1 «*» x2 < 1)", "not linear"),
        ("G(«x1 - x1 < 1»)", "no signal"),
        ("G(x1 < 1«,»5)", "decimal point"),
        ("«once»(x1 < 1)", "no meaning"),
        ("G(x1 < 1) «x2» < 1", "Expected and, or"),
        ("G«[5]»(x1 < 1)", "two bounds"),
        ("G«[5:2]»(x1 < 1)", "not beyond"),
        ("G«[0:2.5]»(x1 < 1)", "whole number"),
        ("G«[-1:2]»(x1 < 1)", "no bound"),
        ("G«[0:2sec]»(x1 < 1)", "no bound"),
        ("G«[1:2s]»(x1 < 1)", "both bounds a unit"),
        ("G«[0:1e90h]»(x1 < 1)", "out of range"),
        ("«F[0.1s:0.4s]»(x1 < 1)", "No sample"),
        ("not «G[0.1s:0.4s]»(x1 < 1)", "No sample"),
        ("«diff»(abs(x1)) < 1", "sum of signals"),
        ("«diff»(diff(x1)) < 1", "sum of signals"),
        ("always x1 < 1 «and» x2 < 1", "Add brackets"),
        ("not always x1 < 1 «->» x2 < 1", "Add brackets"),
        ("x1 < 1 -> x2 < 1 «->» x1 < 0", "Add brackets"),
        ("x1 < 1 and x2 < 1 «until» x1 < 0", "Add brackets"),
        ("x1 < 1 until x2 < 1 «or» x1 < 0", "Add brackets"),
        ("x1 < 1 until x2 < 1 «until» x1 < 0", "Add brackets"),
        ("not x1 < 1 «until» x2 < 1", "Add brackets"),
        ("«__import__»('os').getcwd() > 1", "not a signal"),
    ],
)
def test_a_slip_is_pointed_at(marked, message):
    with pytest.raises(dd.DDReachError, match=message) as refusal:
        dd.check(SETS, require=marked.replace("«", "").replace("»", ""))
    carets = " " * marked.index("«") + "^" * (marked.index("»") - marked.index("«") - 1)
    assert str(refusal.value).splitlines()[-1] == f"  {carets}"


@pytest.mark.parametrize(
    ("require", "message"),
    [
        ("G[0:1s](x1 < 1)", "time of one step is not known"),
        ("G(rate(x1) < 1)", "time of one step is not known"),
        ("abs(" * 30 + "x1" + ")" * 30 + " < 1", "512 linear conditions"),
        (" + ".join(["abs(x1)"] * 400) + " < 1", "512 linear conditions"),
        (" or ".join(["abs(abs(abs(x1))) < 1"] * 70), "512 linear conditions"),
        ("(" * 999 + "x1 < 1", "nested"),
        ("G " * 999 + "x1 < 1", "nested"),
        ("x1 < 1 or " * 999, "limit of 5,000"),
        ({"hot": "G(x3 < 1)"}, "'hot': Cannot read"),
        ({1: "x1 < 1"}, "as text"),
        (dd.Polyhedron([[1, 0]], [1]), "Regions go into"),
        ([], "nothing to check"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(require, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.check(points(RUN), require=require)


WORDS = "G F U not and or -> next ( ( ) ) x1<1 x2>=x1 x1 abs( diff( rate( + - * / < == != 0 1e290 '"
WORDS += " [0:1] [0s,0.7s] [2:inf] [ : ]"


@settings(max_examples=2 * settings().max_examples)
@given(st.lists(st.sampled_from(WORDS.split()) | st.text(max_size=2), max_size=12))
def test_any_text_gets_a_report_or_a_refusal(parts):
    for text in (" ".join(parts), f"G({' '.join(parts[:2])} x1 < 1 {' '.join(parts[2:4])})"):
        try:
            printed = repr(dd.check(SETS[:4], require=text))
        except dd.DDReachError as refusal:
            printed = str(refusal)
        assert printed.replace("\n", "").isprintable()
