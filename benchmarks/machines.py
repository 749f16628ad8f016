"""Calibrated tubes on measured machines, beside the Gaussian intervals of statsmodels.

Usage: python machines.py [FOLDER]

Each .npz file in the folder holds the outputs `y`, the inputs `u`, the `run` of each row, whether
that run is for the `test`, and the horizon `steps`. Without a folder, only the simulated log of a
million rows is measured.
"""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.stats import gmean, norm

import ddreach as dd

PAST = 32  # every window has at least this many transitions before it
WINDOWS = 200
UNSCORED = ["ced"]  # its test inputs go far beyond the fitted ones


def load(path):
    """Return the runs to fit, the runs to test, and the steps; a run is a pair (y, u)."""
    case, runs = dict(np.load(path)), {False: [], True: []}
    for run in np.unique(case["run"]):
        rows = case["run"] == run
        runs[bool(case["test"][rows][0])].append((case["y"][rows], case["u"][rows]))
    return runs[False], runs[True], int(case["steps"])


def windows(test, steps, count=WINDOWS):
    """Yield the outputs and inputs up to step 0, the plan, and the outputs from step 1."""
    starts = [(y, u, k) for y, u in test for k in range(PAST, len(y) - steps)]
    for index in np.linspace(0, len(starts) - 1, min(count, len(starts))).round().astype(int):
        y, u, k = starts[index]
        yield y[: k + 1], u[:k], u[k : k + steps], y[k + 1 : k + 1 + steps]


def score(tube, fit, test, steps):
    """Return the factor that each window needs on its tube, the mean width, and the centre's error.

    The last two are over the range of the fitted outputs.
    """
    span, tried = np.ptp(np.vstack([y for y, _ in fit]), axis=0), list(windows(test, steps))
    lower, upper = np.array([tube(*given) for *given, _ in tried]).swapaxes(0, 1)
    errors = np.abs(np.array([future for *_, future in tried]) - (lower + upper) / 2)
    needs = (2 * errors / (upper - lower)).max(axis=(1, 2))
    return needs, ((upper - lower) / span).mean(), np.sqrt(((errors / span) ** 2).mean(0)).mean()


class Calibrated:
    def __init__(self, fit, steps):
        start = time.perf_counter()
        self.model = dd.fit_calibrated(dd.Trajectories(*map(list, zip(*fit, strict=True))), steps)
        self.fit_time, self.times, self.warned = time.perf_counter() - start, [], []

    def __call__(self, past_y, past_u, plan):
        history = dd.Trajectories(past_y, past_u)
        start = time.perf_counter()
        sets = dd.reach(self.model, history, plan, len(plan))
        self.times.append(time.perf_counter() - start)
        self.warned.append(sets.leaves_data_at is not None)
        return [end[1:] for end in sets.bounds()]


class Gaussian:
    """A vector autoregression with inputs, of the order with the least AIC, and its intervals.

    The level is divided among all steps and outputs (Bonferroni), so that it is for whole windows.
    """

    def __init__(self, fit, steps):
        from statsmodels.api import OLS
        from statsmodels.tsa.vector_ar.var_model import forecast_cov, ma_rep

        n, best = fit[0][0].shape[1], np.inf
        targets = np.vstack([y[PAST:] for y, _ in fit])
        for order in (1, 2, 4, 8, 16, 32):
            pasts = np.block([[self.lagged(y, order), self.lagged(u, order)] for y, u in fit])
            causes = np.column_stack([pasts, np.ones(len(pasts))])
            results = [OLS(target, causes).fit() for target in targets.T]
            if (aic := sum(result.aic for result in results)) < best:
                best, self.order = aic, order
                weights = np.array([result.params for result in results])
                errors = np.array([result.resid for result in results])
                covariance = errors @ errors.T / results[0].df_resid
        self.own = weights[:, : n * self.order].reshape(n, self.order, n).swapaxes(0, 1)
        self.others = weights[:, n * self.order :].T
        variances = forecast_cov(ma_rep(self.own, steps), covariance, steps)
        self.radii = norm.isf(0.025 / (steps * n)) * np.sqrt(np.einsum("hii->hi", variances))

    @staticmethod
    def lagged(signal, order):
        return np.hstack([signal[PAST - lag : -lag] for lag in range(1, order + 1)])

    def __call__(self, past_y, past_u, plan):
        from statsmodels.tsa.vector_ar.var_model import forecast

        inputs = self.lagged(np.vstack([past_u[1 - PAST :], plan, plan[-1:]]), self.order)
        given = np.column_stack([inputs, np.ones(len(plan))])
        centers = forecast(past_y[-self.order :], self.own, self.others, len(plan), given)
        return centers - self.radii, centers + self.radii


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def measured(folder):
    gaussian = ["Gaussian: coverage", "width at ours", "error over ours"]
    row("machine", "coverage", "width", *gaussian, "memory", "fit", "tube")
    row(*["---"] * 9)
    forms, scores, remarks = [".3f", ".3g", ".3f", ".3g", ".2f"], [], []
    for path in sorted(folder.glob("*.npz")):
        fit, test, steps = load(path)
        ours = Calibrated(fit, steps)
        needs, width, error = score(ours, fit, test, steps)
        its_needs, its_width, its_error = score(Gaussian(fit, steps), fit, test, steps)
        # In hindsight, the band is made just wide enough to hold as many windows as the tube does.
        held = np.count_nonzero(needs <= 1)
        stretched = its_width * np.sort(its_needs)[max(held - 1, 0)]
        found = held / len(needs), width, np.mean(its_needs <= 1), stretched, its_error / error
        if path.stem in UNSCORED:
            remarks.append(
                f"`{path.stem}`: a warning on {np.mean(ours.warned):.0%} of the windows, coverage "
                f"{found[0]:.2f}, width {found[1]:.2g}; the Gaussian band covers {found[2]:.2f}."
            )
            continue
        scores.append(found)
        if ours.model.refutation:
            remarks.append(f"`{path.stem}` fails its own held-out test.")
        row(
            f"`{path.stem}`",
            *map(format, found, forms),
            str(ours.model.memory),
            f"{ours.fit_time:.0f} s",
            f"{1e3 * np.median(ours.times):.0f} ms ({steps} steps)",
        )
    means = zip([np.mean, gmean, np.mean, gmean, gmean], np.array(scores).T, forms, strict=True)
    row("mean; geometric mean", *(format(mean(of), form) for mean, of, form in means), *[""] * 3)
    print("", *remarks, sep="\n")


def long_log(rows=10**6):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, (rows // 10, 5)), 10, axis=0)
    y = np.tanh(lfilter([0, 0, 0.03], np.poly([0.9, 0.7]), u @ rng.normal(size=(5, 6)), axis=0) / 3)
    data = dd.Trajectories(y + 0.005 * rng.normal(size=y.shape), u)
    start = time.perf_counter()
    dd.fit_calibrated(data, 30)
    took = time.perf_counter() - start
    tracemalloc.start()
    dd.fit_calibrated(data, 30)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    print(f"{rows:,} simulated rows of 6 outputs and 5 inputs: {took:.0f} s, and {peak:.0f} MB.")


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        measured(Path(folder))
    long_log()
