import math
import pickle
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

import ddreach as dd
from ddreach.expressions import parse_formula
from ddreach.reachability import Scenarios, Trace
from ddreach.safety.temporal import as_formulas
from ddreach.safety.temporal.robustness import Robustness, Timeline, on_runs
from support import loops
from support.formulas import points, random_formula
from support.systems import assert_real_counterexample, box, draw, random_system

HALVING = dd.known_linear([[0.5]], None, box(0, 0.1), period="1s")


def verdict(sets, text):
    return dd.check(sets, require=text).verdict


def margin(sets, text):
    return dd.check(sets, require=text, search=False).findings[0].margin


def run_of(values):
    """Return the sets of a model whose only run is ``values``, a second apart."""
    model = dd.known_linear([[0]], [[1]], dd.Zonotope([0]), period="1s")
    plan = [dd.Zonotope([value]) for value in values[1:]]
    return dd.reach(model, values[:1], plan, len(plan))


@pytest.mark.parametrize("seed", range(12))
def test_verdicts_agree_with_simulation(seed):
    rng = np.random.default_rng(seed)
    system, steps = random_system(rng), 14
    A, B = np.split(system.theta, [2], axis=1)
    runs = [draw(system.initial, 20, rng, extreme=True)]
    for _ in range(steps):
        inputs, noise = (draw(each, 20, rng, True) for each in (system.inputs, system.noise))
        runs.append(runs[-1] @ A.T + inputs @ B.T + noise)
    runs = np.swapaxes(runs, 0, 1)
    sets = dd.reach(dd.known_linear(A, B, system.noise), system.initial, system.inputs, steps)
    text, robustness, _ = random_formula(rng, 2, lambda term: term(runs[0], rng.integers(6)))
    for side, formula in ((1, text), (-1, f"not({text})")):
        report, least = dd.check(sets, require=formula), min(side * robustness(x, 0) for x in runs)
        assert all(each.holds(sets[each.step]) for each in report.certificates)
        assert report.verdict == "counterexample" if least < 0 else report.margins.min() <= least
        if run := report.counterexample:
            assert_real_counterexample(run, system)
            assert side * robustness(np.vstack([run.states, rng.normal(size=(20, 2))]), 0) < 0


def test_a_run_that_needs_another_system_than_the_middle_one():
    system = random_system(np.random.default_rng(3), transitions=8)
    sets, text = system.reach(steps=6), "eventually[3:6](x1 < {})"
    lower, upper = (each[3:, 0] for each in sets.bounds())
    fitted = dd.check(sets, require=text.format(lower.min() - 1)).counterexample
    middle = dd.known_linear(fitted.A, fitted.B, system.noise)
    level = dd.reach(middle, system.initial, system.inputs, 6).bounds()[1][3:, 0].min() + 0.002
    run = dd.check(sets, require=text.format(level)).counterexample
    assert level < run.states[3:, 0].min() < upper.min()
    assert_real_counterexample(run, system)


@cache
def pi_loop(limits=False):
    options = {"lower": 0, "upper": 1.3, "anti_windup": "limit"} if limits else {}
    pi = dd.Controller.pid(1, 0.2, period=1, output=["x1"], reference=1.0, **options)
    model = dd.known_linear(*loops.LAGS, box([0, 0], 0.002))
    return dd.reach(model, box([0, 0], 0.02), None, 25, controller=pi)


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "eventually[0:5](x1 > 0.9)",
        "always(eventually[0:4](x1 <= 1.02))",
        "always(x1 > 0.3 implies eventually[0:2](abs(x1 - reference) < 0.05))",
        "eventually[0:10](always[0:15](abs(x1 - 1) <= 0.02))",
        "always[20:inf](abs(diff(u1)) <= 0.003)",
        "(x2 < 0.6) until[0:20] (x1 > 0.9)",
    ],
)
def test_counterexamples_under_a_controller(text, limits):
    run = dd.check(pi_loop(limits), require=text).counterexample
    lower, upper = (0, 1.3) if limits else (-np.inf, np.inf)
    pi = loops.Pid(1, 0.2, 0, 1, lower, upper, "limit")
    noise = [*run.noise, 0]
    states, inputs = loops.run(loops.LAGS, lambda k, x: pi(k, x[0], 1, 0), run.states[0], noise)
    replayed = points(
        np.c_[states, inputs, np.ones(len(states))], state_names=pi_loop().signal_names
    )
    unknown = [box([0] * 4, 1e9)] * (26 - len(states))
    opposite = f"not({text.replace('inf', '24').replace('always(', 'always[0:20](')})"
    assert margin(dd.ReachSets([*replayed, *unknown], state_names=replayed.state_names), opposite)


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("signal", ["x1", "u1"])
def test_a_rate_under_a_controller_is_bounded_tightly(signal, limits):
    sets, text = pi_loop(limits), "always[24:24](diff({}) < {})"
    bound = 1 - margin(sets, text.format(signal, 1))
    index = sets.signal_names.index(signal)
    assert bound < 0.6 * (sets.signals[25].bounds()[1] - sets.signals[24].bounds()[0])[index]
    nearly = bound - (0.02 if limits else 1e-9)
    run = dd.check(sets, require=text.format(signal, nearly)).counterexample
    assert nearly <= run.signals[25, index] - run.signals[24, index] <= bound


def test_a_rate_uses_the_tie_between_steps_where_there_is_one():
    sets, text = dd.reach(HALVING, box(0, 8), None, 3), "always(abs(diff(x1)) < 20)"
    assert margin(sets, text) == pytest.approx(20 - 4.1)
    assert margin(sets[:3], text) == pytest.approx(20 - 4.1)
    assert margin(list(sets), text) == pytest.approx(20 - 12.1)
    report = dd.check(sets, require=text)
    assert all(each.holds(sets[each.step]) for each in report.certificates)
    assert not replace(report.certificates[0], pair=box([0, 0], 11)).holds(sets[0])
    assert pickle.loads(pickle.dumps(report)).findings == report.findings


def test_a_rate_is_tied_by_the_model_though_no_enclosures_were_kept():
    for sets in dd.reach(HALVING, box(0, 8), None, 3), pi_loop(False):
        bare = dd.ReachSets(sets, trace=replace(sets.trace, enclosures=()))
        assert margin(bare, "always(diff(x1) < 20)") == margin(sets, "always(diff(x1) < 20)")


def test_a_rate_is_not_tied_by_an_enclosure_that_the_models_own_step_overrules():
    class Pushed(dd.Model):
        state_dim = 1

        def enclose(self, joint):
            return dd.Enclosure(joint.center, [[1]])

        def step(self, states, inputs):
            return states + np.ones(1)

    assert not margin(dd.reach(Pushed(), [0], None, 1), "diff(x1) < 0.5")


def test_a_rate_keeps_the_rounding_of_its_step():
    class Rough(dd.Model):
        state_dim = 1

        def enclose(self, joint):
            # The sum of these centres is 1, and floating point makes it 0.
            return dd.Enclosure([1e17], [[0]], dd.Zonotope([1]), dd.Zonotope([-1e17]))

    assert not margin(dd.reach(Rough(), [0], None, 1), "diff(x1) < 0.5")


def test_an_input_that_stays_at_its_limit_is_seen_to():
    pi = dd.Controller([[-10]], upper=0.3, reference=5)
    sets = dd.reach(dd.known_linear([[0.5]], [[1]], box(0, 0.1)), [-9], None, 5, controller=pi)
    assert verdict(sets, "eventually[0:2](u1 < 0.3)") == "counterexample"
    assert verdict(sets, "always[0:2](u1 <= 0.3)") == "inconclusive"
    assert verdict(sets, "not(always[0:2](u1 >= 0.3))") == "counterexample"


def test_rounding_makes_no_violation():
    text, run = "x1 + x2 - x3 >= 0.5", np.array([[1e17, 1, 1e17]])
    assert sum(map(Fraction, run[0] * [1, 1, -1])) == 1
    assert on_runs(run, strict=False).of(parse_formula(text, ["x1", "x2", "x3"]))[0] > 0


def test_alternatives_are_decided_on_the_whole_set():
    diagonal = [dd.Zonotope([0, 0], [[1], [1]])]
    report = dd.check(diagonal, require="always(x1 > 0.2 implies 10*x2 > 1)")
    assert 0 < report.findings[0].margin <= 1 / 11
    assert all(each.holds(diagonal[0]) for each in report.certificates)
    assert margin(diagonal, "x1 < 0.2 or x2 > 0.1 or always(x1 > 9)")
    assert not margin(diagonal, "x1 < 0.1 or x2 > 0.2")
    assert not margin(diagonal, "x1 < 0.2 or (x2 > 0.1 and x2 > 0.3)")
    assert not margin(diagonal, "(x1 < 0.2 and x2 > 0.1) or x1 > 9")


def test_times_are_rounded_against_a_proof_and_against_a_counterexample():
    sets = run_of([0, 0, 1, 0, 0])
    for text, expected in {
        "always[0s:1s](x1 < 0.5)": "safe",
        "always[0s:1.5s](x1 < 0.5)": "inconclusive",
        "always[2.5s:4s](x1 < 0.5)": "inconclusive",
        "always[1.2s:1.7s](x1 < 0.5) or (x1 > 1)": "inconclusive",
        "always[0s:2.5s](x1 < 0.5)": "counterexample",
        "eventually[0s:2.5s](x1 > 0.5)": "safe",
        "eventually[0s:1.5s](x1 > 0.5)": "inconclusive",
        "eventually[2.5s:4s](x1 > 0.5)": "inconclusive",
        "eventually[0s:0.5s](x1 > 0.5)": "counterexample",
        "not(eventually[0s:1.5s](x1 > 0.5))": "inconclusive",
        "not(always[0s:1.5s](x1 < 0.5))": "inconclusive",
        "(x1 < 2) until[0s:1.5s] (x1 > 0.5)": "inconclusive",
        "always[0s:0.5s](eventually[0s:2.5s](x1 > 0.5))": "safe",
        "always[1s:2.5s](eventually[0s:1.5s](x1 > 0.5))": "inconclusive",
    }.items():
        assert verdict(sets, text) == expected, text
    assert dd.check(sets, require="always[0s:2.5s](x1 < 0.5)").counterexample.step == 2


def test_the_report_shows_each_window_in_steps_and_in_time():
    sets = points(np.zeros(9), step_seconds=2.0)
    report = dd.check(sets, require={"calm": "always[0:3](eventually[0s:5s](x1 < 1))"})
    printed = " ".join(repr(report).split())
    assert "Require 'calm': always[0:3](" in printed
    assert "`always[0:3]` covers steps 0 to 3 (0 s to 6 s)." in printed
    assert "steps 0 to 2 (0 s to 4 s) from each step that asks for it, narrowed" in printed
    assert "up to the last, 8 (16 s)" in dd.check(sets, require="G(x1 < 1)").findings[0].reading


def test_nothing_is_assumed_past_the_last_step():
    sets = run_of([0, 0, 0, 1, 1])
    for text in (
        "F[0:5](x1 < 9)",
        "G[0:2](G[0:3](x1 < 9))",
        "G[0:4](diff(x1) < 9)",
        "G[5:inf](x1<9)",
    ):
        with pytest.raises(dd.DDReachError, match="Compute 5 steps, or shorten its windows by 1"):
            dd.check(sets, require=text)
    report = dd.check(sets, require="always(eventually[0:2](x1 < 0.5))")
    assert (report.verdict, report.step) == ("inconclusive", 4)
    assert "Give it the bounds [0:2]. For [0:4], compute 6 steps." in report.advice[0]
    report = dd.check(sets, require="eventually(x1 > 2)")
    assert report.verdict == "inconclusive"
    assert "no deadline" in report.advice[0]
    for text, expected in {
        "always(eventually[0:3](x1 > 0.5))": "safe",
        "always(next(x1 < 9))": "inconclusive",
        "always(abs(diff(x1)) < 2)": "safe",
        "always[0:3](x1 > 0.5 implies always(diff(x1) < 0.5))": "safe",
        "(x1 < 0.5) until always(diff(x1) < 0.5 and x1 < 2)": "safe",
        "eventually(always(x1 > 2))": "inconclusive",
        "eventually(always(diff(x1) > 2))": "inconclusive",
        "eventually(always[2:inf](x1 > 2))": "inconclusive",
        "always(eventually[0:1](diff(x1) < 2))": "inconclusive",
        "eventually(always[0:2](x1 > 0.5))": "inconclusive",
        "(x1 < 0.5) until (x1 > 2)": "counterexample",
    }.items():
        assert verdict(sets, text) == expected, text
    assert verdict(run_of([0, 0, 1]), "always(diff(x1) < 2 and x1 < 0.5)") == "counterexample"


def test_a_rate_excuses_no_other_term_at_the_last_step():
    ramp = run_of([0, 1, 2, 3, 4, 5])
    for text in (
        "always(x1 >= 4.5 implies diff(x1) < 0)",
        "always(x1 < 4.5 or diff(x1) < 0)",
        "always(x1 + abs(diff(x1)) < 5.5)",
        "always(x1 >= 4.5 implies always(diff(x1) < 0))",
    ):
        report = dd.check(ramp, require=text)
        assert report.verdict == "inconclusive", text
        assert "Give it the bounds [0:4]" in report.advice[0]
    assert not margin(ramp, "next(always(x1 < 4.5 and diff(x1) < 2))")
    diagonal = [dd.Zonotope([0, 0], [[1], [1]])] * 2
    assert margin(diagonal, "always(x1 < 0.2 or x2 > 0.1 or diff(x1) > 9)")


def test_a_rate_of_the_last_step_is_unknown_in_a_guard():
    # Step 2 is not known. Only the rate of step 1, which leads there, could excuse it.
    sets = dd.ReachSets(points([0, 1]), no_proof="It drifts.")
    assert not margin(sets, "not((diff(x1) > 0) until[0:2] (x1 > 9))")
    assert not margin(run_of([0, 1, 2]), "F(x1 > 1.5 and not((diff(x1) > 0) U[0:1] (x1 > 9)))")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("G(rate(x1) < 1)", "up to 3 (3 s), from which a rate leads to the last, 4 (4 s)."),
        ("G(rate(x1) < 1 and x1 < 1)", "the last, 4 (4 s), and for rates alone up to 3 (3 s)."),
        ("diff(x1) < 1", "`diff` is the change per step, and `rate` that per second."),
        ("not(always(x1 > 1))", "`always` may fail at any step, with no deadline."),
        ("G[0s:1.5s](x1 < 1)", "(0 s to 2 s), widened to whole steps."),
    ],
)
def test_readings(text, words):
    assert words in dd.check(run_of([0] * 5), require=text).findings[0].reading


def test_a_part_with_too_many_clauses_is_not_left_out():
    many = " or ".join(["(x1 > 0 and x1 < 9)"] * 5 + ["(x1 > 8 and x1 < 9)"])
    assert not margin(points([-1]), f"x1 > 5 or (x1 < 0 and ({many}))")


def test_rates_follow_the_plan_and_the_reference():
    assert margin(run_of([0, 0, 5]), "always(diff(x1) < 6)") == pytest.approx(1)
    model, idle = dd.known_linear([[0]], [[1]], dd.Zonotope([0])), dd.Controller([[0]])
    sets = dd.reach(model, [0], [dd.Zonotope([value]) for value in (0, 5, 5)], 3, controller=idle)
    assert margin(sets, "always(diff(u1) < 6)") == pytest.approx(1)
    pid = dd.Controller.pid(0.5, period=1, reference={0: 0, 2: 4})
    sets = dd.reach(model, [0], None, 3, controller=pid)
    assert margin(sets, "always(diff(u1) < 3)") == pytest.approx(1)


def after(last):
    """Return a history that ends at 0, under the input ``last``."""
    return dd.Trajectories.from_transitions([[0]], [[last]], [[0]])


def taking_over(start=0, last=0.0, initial=None):
    """A PI that starts at 0 jumps to 40, and then moves by less than 1 a step."""
    model = dd.known_linear([[0.99]], [[0.01]], box(0, 0.001), period="1s")
    pi = dd.Controller.pid(1, 0.01, period="1s", reference=40, start=start)
    return dd.reach(model, initial or after(last), None, 3, controller=pi)


def test_the_first_move_of_an_input_counts():
    sets, text = taking_over(), "always(abs(diff(u1)) <= 10 and x1 < 50)"
    report = dd.check(sets, require=text)
    assert (report.verdict, report.counterexample.step) == ("counterexample", 0)
    assert "u1 goes from 0 to 40. That is not shown" in report.findings[0].reading
    assert margin(taking_over(last=33), text) == pytest.approx(3)
    assert margin(taking_over(last=47), "G[0:2](rate(u1) > -10)") == pytest.approx(3)
    assert margin(taking_over("bumpless"), text)
    assert margin(sets, "always[1:inf](abs(diff(u1)) <= 10)")
    (formula,) = as_formulas(text, sets)
    assert formula.robustness(np.array([each.center for each in sets.signals])) < 0


def test_a_first_move_that_is_not_checked_is_named():
    text = "always(x1 > -1 implies abs(diff(u1)) <= 10 or x1 < 50)"
    assert "u1 goes from 0 to 40" in dd.check(taking_over(), require=text).warnings[-1]
    assert "to 40" in dd.check(taking_over(last=40.0001), require=text).warnings[-1]
    assert "step 0" not in " ".join(dd.check(taking_over("bumpless"), require=text).warnings)
    (finding,) = dd.check(taking_over(initial=[0]), require="G(diff(u1) <= 10)").findings
    assert finding.verdict == "safe"
    assert "into step 0 is not checked" in finding.reading


def test_the_first_move_allows_for_its_rounding():
    model, last = dd.known_linear([[0]], [[0]], dd.Zonotope([0])), 1e6 + 0.1
    rest = after(last)
    sets = dd.reach(model, rest, None, 1, controller=dd.Controller([[0]]))
    # This bound is met, but rounds to the size of the jump. The next is within rounding of it.
    assert Fraction(last) < Fraction("1000000.1")
    assert verdict(sets, "always(diff(u1) > -1000000.1)") == "inconclusive"
    assert not margin(sets, "always(diff(u1) > -1000000.1000000001)")


@pytest.mark.filterwarnings("error")
def test_huge_coefficients():
    sets = dd.reach(dd.known_linear([[1e10]], None, box(0, 1)), box(1, 0.5), None, 12)
    for text in ("G(1e289*x1 < 1e289)", "G(1e289*x1 > -1e289 or 1e289*diff(x1) > 1)"):
        assert verdict(sets, text) != "safe"


@pytest.mark.parametrize("seed", range(12))
def test_repeating_steps_are_those_of_a_long_run(seed):
    rng = np.random.default_rng(seed)
    start, period = rng.integers(1, 4, 2)
    known = rng.normal(size=(start + period, 2))
    run = np.vstack([known[:start], np.tile(known[start:], (40, 1))])
    text, robustness, _ = random_formula(rng, 2, lambda _: rng.normal(), rates=False, widest=9)
    timeline = Timeline(len(known), start, ends=False)
    values = Robustness(timeline, lambda atom: known @ atom.now + atom.constant, strict=True)
    expected = [robustness(run, k) for k in range(len(known))]
    assert values.of(parse_formula(text, ["x1", "x2"])) == pytest.approx(expected)
    assert values.of(parse_formula(f"G({text})", ["x1", "x2"]))[0] == pytest.approx(min(expected))


def test_for_all_time():
    sets = dd.reach(HALVING, [8], None, math.inf)
    report = dd.check(sets, require="eventually[0s:10s](always(abs(x1) < 0.3))")
    assert "Proved for all time" in repr(report)
    assert margin(sets, "always[1h:inf](abs(rate(x1)) < 1)") == pytest.approx(0.8, abs=0.01)
    assert verdict(sets, "always(eventually[0:999999999](x1 < 0.3))") == "safe"
    assert dd.check(sets, require="always[200:300](x1 < 0.15)").counterexample.step >= 200
    assert not margin(sets, "always[999999:inf](diff(x1) < 0.15)")
    assert not margin(sets, "always[999999:inf](x1 < 0.15)")


def test_a_window_sees_every_phase_of_the_repeating_sets():
    plain = [dd.Zonotope([value]) for value in (0, 0, 1, 2, 9)]
    proof = dd.Induction(2, 3, 2, box(0, 1), box(0, 0.5), box(0, 0.5))
    sets = dd.ReachSets(plain, proof=proof)
    assert margin(sets, "always[1000:inf](x1 < 10)") == pytest.approx(1)
    assert margin(sets, "always[1001:inf](x1 < 10)") == pytest.approx(1)
    assert margin(sets, "always(diff(x1) > -10)") == pytest.approx(2)


def test_sets_for_all_time_without_a_proof():
    drifting = dd.ReachSets(points(range(5)), no_proof="It drifts.")
    report = dd.check(drifting, require="always(x1 < 9)")
    assert (report.verdict, report.step) == ("inconclusive", 5)
    assert verdict(drifting, "always[0:5](x1 < 9)") == "inconclusive"
    assert verdict(drifting, "always(diff(x1) < 9)") == "inconclusive"
    assert verdict(drifting, "always[0:4](x1 < 9) and eventually(x1 > 3)") == "safe"


def test_slices_and_refuted_sets():
    sets = dd.reach(HALVING, [8], None, 6)
    assert verdict(sets[2::2], "always(x1 < 3) and always(x1 > -1)") == "safe"
    for text in ("always[0:1](x1 < 3)", "always(diff(x1) < 9)", "x1 < 3", "G(F(x1 < 3))"):
        with pytest.raises(dd.DDReachError, match="slice"):
            dd.check(sets[2::2], require=text)
    refuted = dd.check(dd.ReachSets(sets, trace=Trace(refutation="No.")), require="G(x1 < 9)")
    assert refuted.verdict == refuted.findings[0].verdict == "inconclusive"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("always[0:3](x1 > 4 implies x1 < 0)", "`x1 > 4` never holds"),
        ("always[0:6](x1 > 4 implies x1 > 0)", None),
        ("x1 < 1", "step 0 only"),
        ("always[0:3](x1 < 4) and (x1 < 1)", "step 0 only"),
        ("x1 < 1 implies always[0:3](x1 < 4)", None),
        ("eventually(always(x1 > 8.5))", "may wait for the last step"),
        ("always(x1 < 10)", "horizon may be too short"),
        ("always(abs(x1 - 4.5) > 0.2)", "jump over"),
    ],
)
def test_warnings(text, warning):
    report = dd.check(points(range(10)), require=text)
    assert report.verdict == "safe"
    assert [warning in each for each in report.warnings[:1]] == ([True] if warning else [])


def test_each_requirement_has_its_own_finding():
    sets = dd.reach(HALVING, [0], None, 5)
    hot, far = (dd.Region(dd.Polyhedron([[-1]], [-at]), name=f"{at}") for at in (0.15, 1))
    formulas = {"cold": "G(x1 > -0.16)", "near": "G(2*x1 < 1)", "late": "F(x1 > 1)"}
    report = dd.check(sets, [hot, far], require=formulas)
    assert [(each.name, each.verdict, each.step) for each in report.findings] == [
        ("0.15", "counterexample", 2),
        ("1", "safe", None),
        ("cold", "counterexample", 3),
        ("near", "safe", None),
        ("late", "inconclusive", 5),
    ]
    assert [each.margin for each in report.findings] == pytest.approx([0, 0.80625, 0, 0.6125, 0])
    assert (report.step, report.unproved) == (2, ("0.15",))
    assert "late  inconclusive" in repr(report)


def test_long_windows():
    run = np.random.default_rng(0).normal(size=(100_000, 1))
    root = parse_formula("G[0:49999]((x1 < 9) until[0:50000] (x1 > 0))", ["x1"])
    peaks = maximum_filter1d(run[:, 0], 50_001)[25_000:75_000]
    assert on_runs(run, strict=True).of(root)[0] == min(peaks.min(), 9 - run.max())


def with_scenarios(offsets, stretch=1.5, best=0.0, **of_model):
    """Return a wide tube around 0, whose scenarios hold still at the ``offsets``."""
    model = dd.known_linear([[0]], None, box(0, 9))
    vars(model).update(meaning="It is an estimate.", basis="empirical", **of_model)
    sets = dd.reach(model, [0], None, 4)
    rising = np.array([0, 1, 1, 1, 1.0])[:, None]
    runs = np.multiply.outer(offsets, rising)
    scenarios = Scenarios(runs, best * rising, stretch and stretch * runs)
    return dd.ReachSets(sets, trace=replace(sets.trace, scenarios=scenarios))


def test_scenarios_meet_a_formula_with_room_for_a_new_run():
    sets, text = with_scenarios([-1, 0, 1]), "always[1:4](x1 < {})"
    report = dd.check(sets, require=[text.format(1.6), text.format(10)])
    assert (report.verdict, report.step) == ("safe", None)
    assert [each.by_scenarios for each in report.findings] == [True, False]
    assert report.findings[0].margin == pytest.approx(0.1) == report.margins.min()
    assert "That is an estimate, and no proof" in " ".join(repr(report).split())
    assert "is not enough" in " ".join(
        repr(dd.check(sets, require=text.format(1.4), search=False)).split()
    )
    assert not margin(with_scenarios([-1, 0, 1], stretch=None), text.format(5))
    assert not margin(with_scenarios([-1, 0, 1], confidence=0.9), text.format(5))
    assert not margin(with_scenarios([-1, 0, np.nan]), text.format(5))
    assert not margin(with_scenarios([-1, 0, 1], best=6), text.format(5))
    assert not margin(sets, "always(next(x1 < 5))")
    assert dd.check(sets, dd.Polyhedron([[-1]], [-5]), search=False).verdict == "inconclusive"


def test_a_condition_that_all_scenarios_meet_alike_takes_no_room_from_another():
    sets, text = with_scenarios([-1, 0, 1]), "always[1:4](x1 < 1.4) and always[0:0](x1 < 0.01)"
    assert dd.check(sets, require=text, search=False).verdict == "inconclusive"


def test_the_share_of_scenarios_and_a_counterexample_among_them():
    sets, hot = with_scenarios([-3, 1, 2, 3, 9]), dd.Polyhedron([[-1]], [-2.5])
    report = dd.check(sets, hot, dd.Polyhedron([[-1]], [2]), require="always(x1 < 0.5)")
    assert [each.violating_share for each in report.findings] == [0.4, 0.2, 0.8]
    run = report.counterexample
    assert (run.name, run.is_scenario, run.step) == ("always(x1 < 0.5)", True, 1)
    assert run.states[-1] in (2, 3)
    assert "A typical one" in " ".join(repr(report).split())
    assert "80%" in repr(report)
    run = dd.check(with_scenarios([0, 0, 0], best=4), hot).counterexample
    assert (run.is_scenario, run.states.ravel().tolist()) == (False, [0, 4])


def test_the_best_prediction_shows_what_its_controller_did():
    sets = pi_loop(limits=True)
    pi = loops.Pid(1, 0.2, 0, 1, 0, 1.3, "limit")
    integrals = [0]

    def law(step, x):
        command = pi(step, x[0], 1, 0)
        integrals.append(pi._state["integral"])
        return command

    best = np.c_[*loops.run(loops.LAGS, law, [0, 0], np.zeros((26, 2))), np.ones(26)]
    trace = replace(sets.trace, scenarios=Scenarios(best[None], best, None))
    run = dd.check(dd.ReachSets(sets, trace=trace), require="always(x1 < 0.9)").counterexample
    assert (run.signals == best[: run.step + 1]).all()
    assert run.memory[:, 0] == pytest.approx(integrals[: run.step + 1])
