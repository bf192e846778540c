"""Delta, mutual information and PAWN beside other tools: python benchmarks/peers.py

All get the same samples of Y = 3 Z1 + 2 Z2 + Z3 with four inert inputs, and their own defaults,
less any resampling that can be switched off.
"""

import contextlib
import importlib.util
import io
import warnings
from collections.abc import Callable

import numpy as np
from markdown_table import print_table
from SALib.analyze import delta as salib_delta
from SALib.analyze import pawn as salib_pawn
from scipy import stats
from sklearn.feature_selection import mutual_info_regression
from workloads import timed

import crejax

ROWS, SAMPLES = 20_000, 5
WEIGHTS = np.array([3, 2, 1, 0, 0, 0, 0])
NAMES = [f"x{i}" for i in range(len(WEIGHTS))]
Tool = Callable[[np.ndarray, np.ndarray], np.ndarray]


def true_values(share: float) -> dict[str, float]:
    """By quadrature, for an input that explains `share` of a standard normal output's variance."""
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    y, step = np.linspace(-8, 8, 1601, retstep=True)
    given = stats.norm(np.sqrt(share) * z, np.sqrt(1 - share))
    by_tenth = given.cdf(y).reshape(10, -1, len(y)).mean(axis=1)
    return {
        "delta": np.abs(given.pdf(y) - stats.norm.pdf(y)).sum(axis=1).mean() * step / 2,
        "mutual information": -np.log1p(-share) / 2,
        "PAWN": float(np.median(np.abs(by_tenth - stats.norm.cdf(y)).max(axis=1))),
    }


def tools() -> dict[str, dict[str, Tool]]:
    problem = {"num_vars": len(NAMES), "names": NAMES, "bounds": [[-9, 9]] * len(NAMES)}
    found: dict[str, dict[str, Tool]] = {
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
        borgonovo, pawn = jaxgsa.borgonovo.analyze, jaxgsa.pawn.analyze
        found["delta"]["jaxgsa"] = lambda x, y: borgonovo(inputs, x, y, verbose=False).delta
        found["PAWN"]["jaxgsa"] = lambda x, y: pawn(inputs, x, y, verbose=False).pawn
    return found


def rows_of(measure: str, by_name: dict[str, Tool]) -> list[list[str]]:
    truth = [true_values(share)[measure] for share in WEIGHTS**2 / (WEIGHTS**2).sum()]
    samples = np.random.default_rng(0).standard_normal((SAMPLES, ROWS, len(NAMES)), "float32")
    tables = [(x, x @ WEIGHTS.astype("float32")) for x in samples]
    rows, ours = [], None
    for name, tool in by_name.items():

        def run(table: tuple[np.ndarray, np.ndarray], tool: Tool = tool) -> np.ndarray:
            with contextlib.redirect_stderr(io.StringIO()):  # SALib prints notices
                return np.asarray(tool(*table))

        found = []
        times = [timed(lambda one=one, found=found: found.append(run(one))) for one in tables]
        error = np.sqrt(np.mean(np.square(np.array(found) - truth)))
        cold, seconds = times[0], np.median(times[1:])
        ours = ours or seconds
        times = [f"{1000 * seconds:,.1f} ms", f"{seconds / ours:,.1f}", f"{cold:.2f} s"]
        rows.append([measure, name, f"{error:.4f}", *times])
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(
        f"Other tools; {ROWS:,} rows, {len(NAMES)} inputs, error over {SAMPLES} samples",
        ["measure", "tool", "RMS error", "warm", "over crejax", "first call"],
        (row for item in tools().items() for row in rows_of(*item)),
    )
