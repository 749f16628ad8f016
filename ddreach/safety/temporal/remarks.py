"""How a formula was read, and where that may not be what was meant. Nothing here is a proof."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...expressions import Atom, Junction, Node, Temporal, horizon, is_instant, spans
from ...reachability import ReachSets, step_numbers
from ...text import plural
from ...times import step_text, time_text
from ..wording import ALL_TIME
from .robustness import Robustness, Timeline


def reading(root: Node, sets: ReachSets, timeline: Timeline) -> str:
    """Give each window in steps and in time."""
    seconds, sentences = sets.step_seconds, []
    for node, _, latest in spans(root):
        if not isinstance(node, Temporal):
            continue
        first, last = node.window(strict=True)
        if last < math.inf:
            covers = f"steps {first} to {last}"
            if seconds:
                covers += f" ({time_text(first, seconds)} to {time_text(last, seconds)})"
            covers += " from each step that asks for it" if latest else ""
            covers += ", rounded to the safe side" if node.wide != node.narrow else ""
        else:
            covers = f"the steps from {step_text(first, seconds)} on" if first else "the steps"
            end = step_text(step_numbers(sets)[-1], seconds)
            if not node.every:
                covers += " with no deadline"
            else:
                covers += f" up to the last, {end}" if timeline.ends else f" {ALL_TIME}"
        sentences.append(f"`{node.text}` covers {covers}.")
    return " ".join(dict.fromkeys(sentences)) or "It covers step 0 only."


def doubts(root: Node, values: Robustness) -> Iterator[str]:
    timeline = values.timeline
    if _is_asked_once(root):
        yield "a condition stands outside every `always`, so it is checked at step 0 only."
    for node, first, last in spans(root):
        if isinstance(node, Junction) and node.premise is not None:
            places = timeline.known_places(first, last)
            if (values.of(node.parts[0], to_the_end=timeline.ends)[..., places] > 0).all():
                yield f"`{node.premise}` never holds, so what it implies was not put to the test."
        if isinstance(node, Temporal) and not node.every:
            for inner, _, latest in spans(node, first, last):
                is_cut = isinstance(inner, Temporal) and timeline.stops(inner)
                if is_cut and latest >= timeline.known - 1:
                    yield (
                        f"`{node.text}` may wait for the last step, where an unbounded `always` "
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
    if isinstance(part, Temporal) and timeline.stops(part) and not is_instant(part.body):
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
                f"`{node.text}` has no deadline, so it can still be met after any run has ended. "
                "Give it bounds, as in [0:10], to get a counterexample."
            )
