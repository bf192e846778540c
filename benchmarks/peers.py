"""Delta, mutual information and PAWN beside other tools: python benchmarks/peers.py

All get the same samples of Y = 3 Z1 + 2 Z2 + Z3 with four inert inputs, and their own defaults,
except that resampling is switched off where it can be.
"""

import contextlib
import importlib.util
import io
import time
import warnings
from collections.abc import Callable

import numpy as np
from markdown_table import print_table
from SALib.analyze import delta as salib_delta
from SALib.analyze import pawn as salib_pawn
from scipy import stats
from sklearn.feature_selection import mutual_info_regression

import crejax

ROWS = 20_000
SAMPLES = 5
WEIGHTS = np.array([3, 2, 1, 0, 0, 0, 0])
NAMES = [f"x{i}" for i in range(len(WEIGHTS))]
Tool = Callable[[np.ndarray, np.ndarray], np.ndarray]


def true_values(share: float) -> dict[str, float]:
    """By quadrature, for an input that explains `share` of a standard normal output's variance."""
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    y, step = np.linspace(-8, 8, 1601, retstep=True)
    conditional = stats.norm(np.sqrt(share) * z, np.sqrt(1 - share))
    cdf_by_decile = conditional.cdf(y).reshape(10, -1, len(y)).mean(axis=1)
    return {
        "delta": np.abs(conditional.pdf(y) - stats.norm.pdf(y)).sum(axis=1).mean() * step / 2,
        "mutual information": -np.log1p(-share) / 2,
        "PAWN": float(np.median(np.abs(cdf_by_decile - stats.norm.cdf(y)).max(axis=1))),
    }


def tools() -> dict[str, dict[str, Tool]]:
    problem = {"num_vars": len(NAMES), "names": NAMES, "bounds": [[-9, 9]] * len(NAMES)}
    by_measure: dict[str, dict[str, Tool]] = {
        "delta": {
            "crejax": crejax.delta,
            "SALib": lambda x, y: salib_delta.analyze(problem, x, y, num_resamples=2)["delta_raw"],
        },
        "PAWN": {
            "crejax": crejax.pawn,
            "SALib": lambda x, y: salib_pawn.analyze(problem, x, y)["median"],
        },
        "mutual information": {
            "crejax": crejax.mutual_information,
            "scikit-learn": lambda x, y: mutual_info_regression(x, y, random_state=0),
        },
    }
    if importlib.util.find_spec("jaxgsa"):
        import jaxgsa

        normal = {"dist": "gaussian", "mean": 0.0, "variance": 1.0}
        inputs = jaxgsa.Problem.from_dict(dict.fromkeys(NAMES, normal))
        borgonovo = jaxgsa.borgonovo.analyze
        pawn = jaxgsa.pawn.analyze
        by_measure["delta"]["jaxgsa"] = lambda x, y: borgonovo(inputs, x, y, verbose=False).delta
        by_measure["PAWN"]["jaxgsa"] = lambda x, y: pawn(inputs, x, y, verbose=False).pawn
    return by_measure


def table_rows(measure: str, by_name: dict[str, Tool]) -> list[list[str]]:
    """Each tool's error and times. The first tool is crejax, to which the others are compared."""
    truth = [true_values(share)[measure] for share in WEIGHTS**2 / (WEIGHTS**2).sum()]
    samples = np.random.default_rng(0).standard_normal((SAMPLES, ROWS, len(NAMES)), "float32")
    tables = [(x, x @ WEIGHTS.astype("float32")) for x in samples]
    rows = []
    crejax_seconds = None
    for name, tool in by_name.items():
        estimates, times = zip(*(estimate_and_time(tool, x, y) for x, y in tables), strict=True)
        error = np.sqrt(np.mean(np.square(np.array(estimates) - truth)))
        warm = np.median(times[1:])
        crejax_seconds = crejax_seconds or warm
        cells = [f"{1000 * warm:,.1f} ms", f"{warm / crejax_seconds:,.1f}", f"{times[0]:.2f} s"]
        rows.append([measure, name, f"{error:.4f}", *cells])
    return rows


def estimate_and_time(tool: Tool, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()):  # SALib prints notices.
        estimate = np.asarray(tool(x, y))
    return estimate, time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(
        f"Other tools; {ROWS:,} rows, {len(NAMES)} inputs, error over {SAMPLES} samples",
        ["measure", "tool", "RMS error", "warm", "over crejax", "first call"],
        (row for item in tools().items() for row in table_rows(*item)),
    )
