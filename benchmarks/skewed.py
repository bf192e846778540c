"""Indices and plans on skewed models: python benchmarks/skewed.py [SECTION ...] [--seeds N]"""

import time
import warnings
from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from analytic_models import MODELS
from analytic_models import truth as true_indices
from few_runs import estimates_of
from jax.scipy.special import ndtri
from markdown_table import print_table
from sections import chosen_sections
from skewed_cases import EVENTS, OFFERS, SKEWED, Offer, Skewed, plant

import crejax

# The true indices are good to this, and an interval may miss them by as much.
_TRUTH_TOLERANCE = 3e-4
_BUDGETS = (200, 500, 900)
# So many of the bundles that a rough sample ranks first are measured finely.
_FINALISTS = 30


@cache
def truth(name: str) -> np.ndarray:
    return SKEWED[name].first_order()


def unread(name: str) -> np.ndarray:
    return np.abs(truth(name)) < 1e-12


def cells(name: str, estimates: list) -> list[str]:
    """From each seed's values, lower ends and upper ends."""
    value, low, high = np.swapaxes(estimates, 0, 1)
    true = truth(name)
    covers = (low - _TRUTH_TOLERANCE <= true) & (true <= high + _TRUTH_TOLERANCE)
    return [
        f"{np.abs(value - true).max():.4f}",
        f"{np.abs(value[:, unread(name)]).max():.4f}" if unread(name).any() else "",
        "" if np.isnan(low).all() else f"{covers.mean():.0%}",
    ]


def analyses() -> None:
    def row(name: str, case: Skewed) -> list[str]:
        estimates, pairs, runs = [], [], []
        idle = set(np.array(list(case.inputs))[unread(name)])
        start = time.process_time()
        for seed in SEEDS:
            key = jax.random.key(seed)
            record = crejax.analyze_model(case.model, case.inputs, key=key).to_dict()
            first = record["outputs"]["y"]["first"].values()
            estimates.append([[each[end] for each in first] for end in ("value", "low", "high")])
            pairs += [p["value"] for p in record["outputs"]["y"]["pairs"] if idle & {*p["inputs"]}]
            runs.append(record["model"]["runs"])
        seconds = (time.process_time() - start) / len(SEEDS)
        in_pairs = f"{np.abs(pairs).max():.4f}" if pairs else ""
        return [name, *cells(name, estimates), in_pairs, f"{max(runs):,}", f"{seconds:.1f}"]

    header = ["analyze_model", "largest error", "unread", "covered", "unread in pairs", "runs", "s"]
    print_table("First-order indices", header, (row(*item) for item in SKEWED.items()))


def other_models() -> None:
    """Their true values are good to about 0.0005."""

    def row(name: str) -> list[str]:
        model, true = MODELS[name], true_indices(name)
        rng = np.random.default_rng(0)

        def errors(seed: int) -> list[np.ndarray]:
            analysis = crejax.analyze_model(
                lambda x: model.function(*x.T, rng.normal(size=len(x))),
                model.inputs,
                key=jax.random.key(seed),
            )
            estimates = estimates_of(analysis.to_dict()["outputs"]["y"])
            return [estimates[kind][0] - getattr(true, kind) for kind in kinds]

        by_kind = zip(*map(errors, SEEDS), strict=True)
        return [name, *(f"{np.sqrt(np.mean(np.square(each))):.4f}" for each in by_kind)]

    kinds = ["first", "pairs", "total"]
    names = [name for name, model in MODELS.items() if model.kind in ("smooth", "rough")]
    print_table("RMS errors of analyze_model", ["model", *kinds], map(row, names))


def in_jax() -> None:
    def row(name: str, case: Skewed) -> list[str]:
        inputs = [
            lambda u, mu=mu, sigma=sigma: jnp.exp(mu + sigma * ndtri(u))
            for mu, sigma in zip(case.log_medians, case.sigmas, strict=True)
        ]
        program = jax.jit(lambda key: crejax.model_indices(case.model, inputs, key=key, runs=2**17))
        results = [program(jax.random.key(seed)) for seed in SEEDS]
        estimates = [[each.first, *np.full((2, len(inputs)), np.nan)] for each in results]
        pairs = np.array([each.pair for each in results])[:, unread(name)]
        in_pairs = f"{np.abs(pairs).max():.4f}" if pairs.size else ""
        return [name, *cells(name, estimates)[:2], in_pairs]

    header = ["model_indices(runs=2**17)", "largest error", "unread", "unread in pairs"]
    print_table("First-order indices", header, (row(*item) for item in SKEWED.items()))


def importance() -> None:
    def row(name: str, case: Skewed) -> list[str]:
        estimates, runs = [], []
        for seed in SEEDS:
            key = jax.random.key(seed)
            record = crejax.plan(case.model, case.inputs, budget=0, key=key).to_dict()
            each = [
                [entry["importance"], *(entry.get("importance_interval") or [np.nan] * 2)]
                for entry in record["inputs"].values()
            ]
            estimates.append(np.transpose(each))
            runs.append(record["settings"]["model_runs"])
        return [name, *cells(name, estimates), f"{max(runs):,}"]

    header = ["a plan's importance", "largest error", "unread", "covered", "runs"]
    print_table("First-order indices", header, (row(*item) for item in SKEWED.items()))


def plans() -> None:
    today = plant()
    rough, fine = today.points(2**11), today.points(2**18)

    def left(bundle: tuple[Offer, ...], points: np.ndarray) -> float:
        events = dict(EVENTS)
        for name, _, mean, error_factor, _ in bundle:
            events[name] = (mean or events[name][0], error_factor or events[name][1])
        return plant(events).cre(points)

    share = cache(lambda bundle: left(bundle, fine) / left((), fine))
    by_input = [[(), *((o,) for o in OFFERS if o.input == name)] for name in EVENTS]
    bundles = sorted((sum(each, ()) for each in product(*by_input)), key=lambda b: left(b, rough))
    inputs = {
        name: crejax.lognormal(mean=mean, error_factor=error_factor)
        for name, (mean, error_factor) in EVENTS.items()
    }
    prices = {field: list(column) for field, *column in zip(Offer._fields, *OFFERS, strict=True)}

    def row(budget: int) -> list[str]:
        affordable = [each for each in bundles if sum(offer.price for offer in each) <= budget]
        best = min(map(share, affordable[:_FINALISTS]))
        excess, errors, covered, runs = [], [], [], []
        for seed in SEEDS:
            key = jax.random.key(seed)
            plan = crejax.plan(today.top_event, inputs, budget=budget, prices=prices, key=key)
            record = plan.to_dict()
            true = share(tuple(o for o in OFFERS if record["inputs"][o.input]["grade"] == o.grade))
            stated = record["cre_left"]
            excess.append(true - best)
            errors.append(abs(stated["value"] - true))
            covered.append(stated["low"] <= true <= stated["high"])
            runs.append(record["settings"]["model_runs"])
        figures = [f"{figure:.4f}" for figure in (best, max(excess), max(errors))]
        return [str(budget), *figures, f"{sum(covered)} of {len(covered)}", f"{max(runs):,}"]

    header = ["budget", "best share left", "largest excess", "largest error", "covered", "runs"]
    print_table("Plans from the plant's price list", header, map(row, _BUDGETS))


if __name__ == "__main__":
    warnings.simplefilter("ignore", crejax.CrejaxWarning)
    every = [analyses, other_models, in_jax, importance, plans]
    sections, SEEDS = chosen_sections(__doc__, every, range(8))
    for section in sections:
        section()
