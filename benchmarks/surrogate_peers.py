"""Sobol indices beside other tools: python benchmarks/surrogate_peers.py [--seeds N]

Each gets 100 runs. It needs OpenTURNS and jaxgsa. Both are given the inputs' distributions.
"""

import argparse
import time
import warnings
from functools import partial

import jax
import jaxgsa
import numpy as np
import openturns as ot
from analytic_models import MODELS, AnalyticModel, truth
from markdown_table import print_table
from scipy import stats

import crejax


def _crejax(model: AnalyticModel, x: np.ndarray, y: np.ndarray, stated: bool) -> np.ndarray:
    options = {"distributions": model.inputs if stated else None, "order": 1, "intervals": False}
    measures = crejax.analyze(x, y, compare=True, **options).to_dict()["outputs"]["y"]["measures"]
    if "sobol_total" not in measures:  # The inputs were taken as dependent.
        return np.full((2, x.shape[1]), np.nan)
    return np.array([list(measures[name].values()) for name in ("sobol", "sobol_total")])


def _polynomial_chaos(model: AnalyticModel, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """First-order and total Sobol indices from OpenTURNS' sparse expansion, at its best degree."""
    d = x.shape[1]
    marginals = [
        ot.Uniform(*marginal.support())
        if marginal.dist.name == "uniform"
        else ot.Exponential(1 / marginal.mean())
        for marginal in model.distributions
    ]
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.StandardDistributionPolynomialFactory(marginal) for marginal in marginals]
    )
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    joint = ot.JointDistribution(marginals)
    max_degree = 6 if d < 7 else 4  # The basis grows quickly with the number of inputs.
    fits = []
    for degree in range(2, max_degree + 1):
        size = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
        algorithm = ot.FunctionalChaosAlgorithm(
            x, y[:, None], joint, ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(selection)
        )
        algorithm.run()
        fits.append(algorithm.getResult())
    best = ot.FunctionalChaosSobolIndices(min(fits, key=lambda fit: min(fit.getErrorHistory())))
    return np.array([(best.getSobolIndex(j), best.getSobolTotalIndex(j)) for j in range(d)]).T


def _jaxgsa(model: AnalyticModel, x: np.ndarray, y: np.ndarray, method: str) -> np.ndarray:
    """By one of its surrogate methods, with its defaults."""
    problem = jaxgsa.Problem.from_dict(
        {
            name: tuple(map(float, marginal.support()))
            if marginal.dist.name == "uniform"
            else {"dist": "weibull", "shape": 1.0, "scale": float(marginal.mean())}
            for name, marginal in model.inputs.items()
        }
    )
    options = {"key": 0} if method == "vkoga" else {}
    result = getattr(jaxgsa, method).analyze(problem, x, y, verbose=False, **options)
    return np.array([np.ravel(result.S1), np.ravel(result.ST)])


TOOLS = {
    "crejax, table alone": partial(_crejax, stated=False),
    "crejax": partial(_crejax, stated=True),
    "OpenTURNS, sparse chaos": _polynomial_chaos,
    "jaxgsa, chaos": partial(_jaxgsa, method="pce"),
    "jaxgsa, HDMR": partial(_jaxgsa, method="hdmr"),
    "jaxgsa, VKOGA": partial(_jaxgsa, method="vkoga"),
}


def table_row(tool: str, seeds: int) -> list[str]:
    errors = {"smooth": [], "rough": []}
    seconds = []
    refused = []
    for name, model in MODELS.items():
        if model.kind not in errors:
            continue
        misses = []
        for seed in range(seeds):
            start = time.process_time()
            try:
                indices = TOOLS[tool](model, *model.table(100, seed))
            except ValueError:
                refused.append(name)
                break
            seconds.append(time.process_time() - start)
            misses.append(indices - [truth(name).sobol, truth(name).sobol_total])
        if name in refused:
            continue
        errors[model.kind].append(np.sqrt(np.nanmean(np.square(misses), axis=(0, 2))))
    means = (stats.gmean(by_model) for by_model in errors.values())
    cells = (f"{first:.4f} / {total:.4f}" for first, total in means)
    tool += f" (refuses {', '.join(refused)})" if refused else ""
    return [tool, *cells, f"{np.median(seconds):.2f} s"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore")
    jax.config.update("jax_enable_x64", True)  # jaxgsa asks for it.
    print_table(
        "RMS error of first order / totals, geometric mean; median processor time of an analysis",
        ["tool", "smooth models", "rough models", "time"],
        (table_row(tool, seeds) for tool in TOOLS),
    )
