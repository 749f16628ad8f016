"""How a formula was read, and where that may not be what was meant. Nothing here is a proof."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...expressions import (
    Atom,
    Junction,
    Node,
    Temporal,
    conjuncts,
    has_rates,
    horizon,
    only_rates,
    spans,
)
from ...reachability import ReachSets, step_numbers
from ...text import plural
from ...times import step_text, time_text
from ..wording import ALL_TIME
from .robustness import Robustness, Timeline


def reading(root: Node, sets: ReachSets, timeline: Timeline) -> str:
    """Give each window in steps and in time, and the unit of a rate."""
    sentences = []
    for node, _, latest in spans(root):
        if isinstance(node, Temporal) and node.wide[1] < math.inf:
            sentences.append(_bounded(node, sets.step_seconds, is_nested=latest > 0))
        elif isinstance(node, Temporal):
            sentences.append(_unbounded(node, sets, timeline))
    sentences = sentences or ["It covers step 0 only."]
    if has_rates(root):
        sentences.append("`diff` is the change per step, and `rate` that per second.")
    return " ".join(dict.fromkeys(sentences))


def _bounded(node: Temporal, seconds: float | None, *, is_nested: bool) -> str:
    first, last = node.window(strict=True)
    covers = f"steps {first} to {last}"
    if seconds:
        covers += f" ({time_text(first, seconds)} to {time_text(last, seconds)})"
    if is_nested:
        covers += " from each step that asks for it"
    if node.wide != node.narrow:
        covers += f", {'widened' if node.every else 'narrowed'} to whole steps"
    return f"`{node.text}` covers {covers}."


def _unbounded(node: Temporal, sets: ReachSets, timeline: Timeline) -> str:
    first, seconds, last = node.window(strict=True)[0], sets.step_seconds, step_numbers(sets)[-1]
    since = f" from {step_text(first, seconds)} on" if first else ""
    if not node.every:
        outcome = "fail" if node.is_negated else "be met"
        return f"`{node.text}` may {outcome} at any step{since}, with no deadline."
    covers = f"`{node.text}` covers the steps{since}"
    if not timeline.ends:
        return f"{covers} {ALL_TIME}."
    end, rates = f"the last, {step_text(last, seconds)}", [*map(only_rates, conjuncts(node.body))]
    if not any(rates):
        return f"{covers} up to {end}."
    before = step_text(last - 1, seconds)
    if all(rates):
        return f"{covers} up to {before}, from which a rate leads to {end}."
    return f"{covers} up to {end}, and for rates alone up to {before}."


def _named(node: Temporal) -> str:
    return f"the negation of `{node.text}`" if node.is_negated else f"`{node.text}`"


def doubts(root: Node, values: Robustness) -> Iterator[str]:
    timeline = values.timeline
    if _is_asked_once(root):
        yield "a condition stands outside every `always`, so it is checked at step 0 only."
    for node, first, last in spans(root):
        if isinstance(node, Junction) and node.premise is not None:
            places = timeline.known_places(first, last)
            if timeline.ends and has_rates(node.parts[0]):
                places = places[places < timeline.known - 1]
            if (values.of(node.parts[0])[..., places] > 0).all():
                yield f"`{node.premise}` never holds, so what it implies was not put to the test."
        if isinstance(node, Temporal) and not node.every:
            for inner, _, latest in spans(node, first, last):
                is_cut = isinstance(inner, Temporal) and timeline.stops(inner)
                if is_cut and latest >= timeline.known - 1:
                    yield (
                        f"{_named(node)} may wait for the last step, where an unbounded `always` "
                        "asks for nothing more. Give it an earlier bound."
                    )
                    break


def _is_asked_once(node: Node) -> bool:
    """A premise about the start is taken as meant."""
    if isinstance(node, Junction):
        parts = node.parts[1:] if node.premise else node.parts
        return any(map(_is_asked_once, parts))
    return isinstance(node, Atom)


def advice(part: Node, lower: Robustness) -> Iterator[str]:
    """Say where one part of an `and` fails for want of later steps."""
    timeline, last = lower.timeline, lower.timeline.known - 1
    if lower.of(part)[0] > 0:
        return
    if isinstance(part, Temporal) and timeline.stops(part) and not only_rates(part.body):
        ahead, first = int(horizon(part.body)), part.wide[0]
        if ahead and not (lower.of(part.body)[last - ahead + 1 : last + 1] > 0).all():
            yield (
                f"`{part.text}` asks up to the last step for something that looks "
                f"{plural(ahead, 'step')} further, and nothing is known there. Give it the bounds "
                f"[{first}:{last - ahead}]. For [{first}:{last}], compute {last + ahead:,} steps."
            )
    for node, _, _ in spans(part):
        if isinstance(node, Temporal) and not node.every and node.wide[1] == math.inf:
            yield (
                f"{_named(node)} has no deadline, so it can still be met after any run has ended. "
                "Give it bounds, as in [0:10], to get a counterexample."
            )
