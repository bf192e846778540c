"""Whether intervals and warnings hold: python benchmarks/calibration.py [--seeds N] [CASE ...]

It runs the default `analyze` on every family of models. The constants of the surrogate's intervals
and safeguards were set on the development models alone, with other seeds than these.
"""

import argparse
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
from calibration_models import CASES, truth
from markdown_table import print_table
from scipy import stats

import crejax

# The true values are estimates too: an index below this is zero, and a miss by less is none.
TRUTH_TOLERANCE = 1e-3
# A miss by more than this, with no warning that names its cause, is a silent one.
SILENT_MISS = 0.02
# An input above this must not be said to have no effect.
LARGE_INDEX = 0.1
# What a warning must mention to name the cause of a miss.
CAUSES = {"dependent": "ependent inputs", "long tail": "dominate"}


class Scores(NamedTuple):
    """Of one model. The last three have an entry for each table and input that they apply to."""

    error: float
    width_over_error: float
    coverage: float
    cre_coverage: float
    silent_misses: float
    called_dependent: float
    coverage_if_dependent: float
    by_bins: float
    inert_significant_exact: np.ndarray
    inert_significant_inexact: np.ndarray
    large_dismissed: np.ndarray


def scores(name: str, seeds: int) -> Scores:
    case = CASES[name]
    true = truth(name)
    records = [crejax.analyze(*case.table(seed), order=1).to_dict() for seed in range(seeds)]
    outputs = [record["outputs"]["y"] for record in records]

    def field(key: str) -> np.ndarray:
        return np.array([[entry[key] for entry in output["first"].values()] for output in outputs])

    def warned(words: str) -> np.ndarray:
        return np.array([words in " ".join(record["warnings"]) for record in records])

    value, low, high = map(field, ("value", "low", "high"))
    missed_by = np.maximum(low - true.first, true.first - high)
    is_inert = np.abs(true.first) < TRUTH_TOLERANCE / 4
    covered = (missed_by < TRUTH_TOLERANCE)[:, ~is_inert]
    error = np.sqrt(np.mean((value - true.first) ** 2))
    dependent = warned(CAUSES["dependent"])
    explained = warned(CAUSES[case.family]) if case.family in CAUSES else False
    is_exact = np.array([(output["surrogate_r2"] or 0) > 0.99 for output in outputs])
    significant = field("significant")[:, is_inert]
    return Scores(
        error=error,
        width_over_error=np.mean(high - low) / 2 / error,
        coverage=covered.mean(),
        cre_coverage=np.mean([out["cre_low"] <= true.cre <= out["cre_high"] for out in outputs]),
        silent_misses=np.mean((missed_by > SILENT_MISS).any(axis=1) & ~explained),
        called_dependent=dependent.mean(),
        coverage_if_dependent=covered[dependent].mean() if dependent.any() else np.nan,
        by_bins=np.mean([output["method"] == "bins" for output in outputs]),
        inert_significant_exact=significant[is_exact].ravel(),
        inert_significant_inexact=significant[~is_exact].ravel(),
        large_dismissed=(field("verdict")[:, true.first > LARGE_INDEX] == "negligible").ravel(),
    )


def main(names: list[str], seeds: int) -> None:
    results = {}

    def table_row(name: str) -> list[str]:
        case = CASES[name]
        result = results[name] = scores(name, seeds)
        shares = result.coverage, result.cre_coverage, result.silent_misses, result.called_dependent
        return [
            f"{name} *" if case.held_out else name,
            case.family,
            str(case.rows),
            f"{result.error:.4f}",
            f"{result.width_over_error:.1f}",
            *(f"{share:.0%}" for share in (*shares, result.by_bins)),
        ]

    header = ["model", "family", "rows", "error", "half-width over error", "coverage"]
    header += ["of the CRE", "silent misses", "called dependent", "by bins"]
    print_table("First-order indices; * marks a held-out model", header, map(table_row, names))

    def of(*families: str) -> list[Scores]:
        return [results[name] for name in names if CASES[name].family in families]

    def pooled(field: str, chosen: list[Scores]) -> str:
        values = np.concatenate([np.empty(0), *(getattr(result, field) for result in chosen)])
        return f"{values.mean():.1%} of {len(values)}"

    def mean(field: str, chosen: list[Scores]) -> str:
        return f"{np.nanmean([getattr(result, field) for result in chosen]):.1%}"

    every = list(results.values())
    independent = of("smooth", "inexact", "long tail", "rare regime")
    ordinary = of("smooth", "inexact", "long tail", "dependent")
    width = stats.gmean([result.width_over_error for result in every])
    print_table(
        "In all",
        ["figure", "measured", "target"],
        [
            ["coverage, without the rare regimes", mean("coverage", ordinary), "about 95%"],
            ["coverage on long tails", mean("coverage", of("long tail")), "92% or more"],
            ["of their CRE", mean("cre_coverage", of("long tail")), "92% or more"],
            [
                "coverage where dependence is rightly reported",
                mean("coverage_if_dependent", of("dependent")),
                "88% or more",
            ],
            [
                "independent rows called dependent",
                mean("called_dependent", independent),
                "4% or less",
            ],
            [
                "inert inputs significant, R² above 0.99",
                pooled("inert_significant_exact", independent),
                "7% or less",
            ],
            [
                "inert inputs significant, other fits",
                pooled("inert_significant_inexact", independent),
                "7% or less",
            ],
            [
                "inputs above 0.1 called negligible, without the rare regimes",
                pooled("large_dismissed", ordinary),
                "2% or less",
            ],
            ["half-width over error, geometric mean", f"{width:.1f}", "3 or less"],
        ],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=40)
    flags = parser.parse_args()
    warnings.simplefilter("ignore")
    # Total effects would double the time, and few_runs.py measures their coverage.
    with mock.patch("crejax._analysis.outputs.total_effects", return_value=None):
        main(flags.cases, flags.seeds)
