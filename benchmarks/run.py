"""Print the tables of docs/benchmarks.md, in Markdown. It needs the `dev` extra."""

import argparse
import time
from pathlib import Path

import speed
import tightness
from comparison import Comparison

PARTS = ("speed", "memory", "cases", "sizes", "floor", "tightness", "measured", "stored")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all by default")
    add(
        "--release",
        type=Path,
        metavar="FOLDER",
        help="a checkout of commit 613967e to compare with",
    )
    add("--cache", type=Path, metavar="FILE", help="keep that commit's figures for the next run")
    add("--picture", type=Path, metavar="FILE", help="draw `sizes`, as in docs/pictures/sizes.png")
    add("--logs", type=Path, metavar="FOLDER", help="the logs for `measured`")
    add("--stored", type=Path, metavar="FOLDER", help="the JSON cases for `stored`")
    add("--seed", type=int, default=0, help="of the logs of `cases` and `sizes`")
    add("--cpu", action="store_true", help="take CPU times, on a machine that is busy")
    options = parser.parse_args()
    folders = {"measured": "logs", "stored": "stored"}
    lacking = {part for part, option in folders.items() if getattr(options, option) is None}
    for part in options.parts:
        if part not in PARTS:
            parser.error(f"there is no part {part!r}; choose from {', '.join(PARTS)}")
        if part in lacking:
            parser.error(f"the part {part!r} needs --{folders[part]}")
    for folder in (options.release, options.logs, options.stored):
        if folder and not folder.is_dir():
            parser.error(f"{folder} is no folder")
    options.parts = options.parts or [part for part in PARTS if part not in lacking]
    return options


def print_table(rows: speed.Rows) -> None:
    head = next(rows)
    print(f"| {' | '.join(head)} |\n{'|---' * len(head)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def main() -> None:
    options = arguments()
    clock = time.process_time if options.cpu else time.perf_counter
    comparison = Comparison(clock, options.seed, options.release, options.cache)
    # These are generators, so only the chosen ones run.
    tables = {
        "speed": speed.speed(clock),
        "memory": speed.memory(),
        "cases": comparison.cases(),
        "sizes": comparison.sizes(options.picture),
        "floor": tightness.floors(),
        "tightness": tightness.over_true_model(),
        "measured": tightness.measured(options.logs),
        "stored": tightness.stored_cases(options.stored),
    }
    for part in options.parts:
        print(f"\n## {part}\n")
        print_table(tables[part])


if __name__ == "__main__":
    main()
