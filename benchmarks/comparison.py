"""The cases of simulated.py beside another commit, and the picture of them against size."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import cases
import simulated
from speed import Clock, Rows, duration, figure

# How many times faster than the release a case must be, or how wide it may be.
FASTER = {"chain-8": 10, "chain-16": 4, "dense-20": 4}
WIDEST = {"heater-sensor": 1.8, "chain-sensor": 8}

# Widths within this factor differ by the allowances for rounding alone.
SAME = 1 + 1e-5


@dataclass
class Comparison:
    clock: Clock
    seed: int
    release: Path | None  # a checkout of the other commit
    cache: Path | None  # a file that keeps its figures between runs

    def ours(self, name: str) -> dict:
        return cases.measure(name, self.seed, self.clock)

    def theirs(self, name: str) -> dict | None:
        """Measure the other commit in a process of its own, unless the cache has the answer."""
        arguments = [self.clock.__name__, name, str(self.seed)]
        key, known = " ".join(arguments), {}
        if self.cache and self.cache.exists():
            known = json.loads(self.cache.read_text(encoding="utf-8"))
        if key not in known and self.release:
            folder = self.release.resolve()
            command = [sys.executable, cases.__file__, *arguments]
            settings = {**os.environ, "PYTHONPATH": str(folder)}
            known[key] = json.loads(subprocess.check_output(command, env=settings))
            if not Path(known[key].pop("package")).is_relative_to(folder):
                raise SystemExit(f"{self.release} is no checkout of ddreach.")
            if self.cache:
                self.cache.write_text(json.dumps(known), encoding="utf-8")
        return known.get(key)

    def cases(self) -> Rows:
        yield [
            "case",
            "time",
            "width",
            "release's time",
            "release's width",
            "times faster",
            "target",
        ]
        for name in simulated.CASES:
            if not name.startswith("size-"):
                ours, theirs = self.ours(name), self.theirs(name)
                yield [f"`{name}`", *_cells(ours), *_cells(theirs), *_verdict(name, ours, theirs)]

    def sizes(self, picture: Path | None) -> Rows:
        yield ["states", "time", "width", "release's time", "release's width"]
        results = []
        for size in simulated.SIZES:
            results.append((self.ours(f"size-{size}"), self.theirs(f"size-{size}")))
            yield [str(size), *_cells(results[-1][0]), *_cells(results[-1][1])]
        if picture:
            _draw(*zip(*results, strict=True), picture)


def _cells(result: dict | None) -> list[str]:
    return [duration(result["time"]), figure(result["width"])] if result else ["", ""]


def _verdict(name: str, ours: dict, theirs: dict | None) -> list[str]:
    """Return the speed-up, and the target."""
    gain = figure(theirs["time"] / ours["time"]) if theirs else ""
    if name in WIDEST:
        return [
            gain,
            f"width {WIDEST[name]:g}{'' if ours['width'] <= WIDEST[name] else ', missed'}",
        ]
    target = f"{FASTER[name]} times faster, no wider" if name in FASTER else "no wider"
    if theirs:
        slow = theirs["time"] < FASTER.get(name, 0) * ours["time"]
        if slow or ours["width"] > SAME * theirs["width"]:
            target += ", missed"
    return [gain, target]


def _draw(ours: tuple, theirs: tuple, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    picture = Figure(figsize=(9, 3.4), layout="constrained")
    labels = {"time": "seconds for the fit and 20 steps", "width": "width over the true model's"}
    for axes, (key, label) in zip(picture.subplots(1, 2), labels.items(), strict=True):
        for name, results, color in (("commit 613967e", theirs, "0.6"), ("ddreach", ours, "C0")):
            if all(results):
                values = [result[key] for result in results]
                axes.loglog(simulated.SIZES, values, "o-", color=color, markersize=4, label=name)
        axes.set(xlabel="states", ylabel=label, xticks=[2, 3, 4, 6, 8, 10, 14, 20, 30, 50])
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.grid(color="0.9")
    axes.legend(*(part[::-1] for part in axes.get_legend_handles_labels()), frameon=False)
    picture.savefig(path, dpi=110)
