"""Records written out directly, so that drawing is tested without waiting for JAX."""

import itertools

import numpy as np

from crejax import Analysis, Plan

HOSTILE = [
    "<script>x</script>",
    r"$\frac$",
    "[bold]a",
    "=1+1",
    "_hidden",
    r"\$ 5% & #",
    "</svg><b>",
    "{{ 1 + 1 }}",
]
LONG = [f"temperature of the cooling water at station {i} on the left-hand side" for i in range(6)]
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def interval(value, half_width=0.02):
    has_ends = value is not None and half_width is not None
    return {
        "value": value,
        "low": value - half_width if has_ends else None,
        "high": value + half_width if has_ends else None,
    }


def falling(names):
    """An index for each name, falling geometrically to just below zero."""
    return {name: 0.4 * 0.6**position - 0.004 for position, name in enumerate(names)}


def slices(kind="number", at=(1.0, 2.0, 3.0, 5.0, 8.0)):
    quantiles = [[position + step for step in (-2, -1, 0, 1, 2)] for position in range(len(at))]
    return {"kind": kind, "at": list(at), "quantiles": quantiles}


def output(values, *, half_width=0.02, pairs=None, extras=False):
    """`values` holds each input's index, or None. `pairs` maps two names to theirs."""
    estimated = {name: value for name, value in values.items() if value is not None}
    ranking = sorted(estimated, key=lambda name: -estimated[name])
    if pairs is None:
        all_pairs = itertools.combinations(ranking if len(values) <= 50 else (), 2)
        pairs = {pair: 0.1 / (1 + position) ** 2 - 1e-4 for position, pair in enumerate(all_pairs)}
    complete = len(estimated) == len(values)
    remainder = interval(
        1 - sum(estimated.values()) - sum(pairs.values()) if complete else None, half_width
    )
    slices_by_input = {name: slices() for name in ranking[:200]}
    record = {
        "rows": 4000,
        "dropped": 0,
        "cre": 2.5 if estimated else 0.0,
        "cre_low": None,
        "cre_high": None,
        "first": {
            name: interval(value, half_width)
            | dict.fromkeys(["stderr", "p_value", "threshold", "first_share"])
            | {"significant": None if value is None or half_width is None else value > 0.01}
            for name, value in values.items()
        },
        "pairs": [
            {"inputs": list(pair), **interval(pairs[pair], half_width)}
            for pair in sorted(pairs, key=lambda pair: -pairs[pair])
        ],
        "remainder": remainder["value"],
        "remainder_low": remainder["low"],
        "remainder_high": remainder["high"],
        "ranking": ranking,
        "ties": [],
        "rows_needed": None,
        "replicates": 1000 if half_width else 0,
        "shuffles": 199 if half_width else 0,
        "given": {"levels": LEVELS, "overall": [-1, 1, 2, 3, 5], "inputs": slices_by_input}
        if estimated
        else None,
    }
    if extras:
        record["convergence"] = [
            {
                "rows": rows,
                "first": {n: interval(v and v * part, half_width) for n, v in values.items()},
            }
            for rows, part in ((1000, 0.5), (2000, 0.75), (4000, 1))
        ]
        record["measures"] = {
            measure: {name: value and 2 * value for name, value in values.items()}
            for measure in ("sobol", "delta", "mutual_information", "pawn", "sobol_total")
        }
        record["disagreements"] = []
        record["total"] = {name: value and value + 0.2 for name, value in values.items()}
    return record


def analysis(outputs, *, warnings=(), groups=None):
    settings = {
        "version": "0.1.0",
        "estimator": "Debiased()",
        "tail": "upper",
        "seed": 7,
        "level": 0.95,
        "half_width": 0.01,
        "groups": groups or {},
    }
    facts = {"format": 1, "rows": 4000, "dropped": 0}
    return Analysis(facts | {"outputs": outputs, "warnings": list(warnings), "settings": settings})


def over_time(names):
    """Input a fades in a straight line from 0.8, and b grows to it."""
    shares = np.linspace(0, 0.8, len(names)).tolist()
    steps = [output({"a": 0.8 - share, "b": share}) for share in shares]
    return analysis(dict(zip(names, steps, strict=True)))


def plan(names, *, frontier=True, output=None, spend=20.0):
    """The first input is halved for `spend`, and the last is locked."""
    inputs = {
        name: {
            "scale": 0.5 if spend and not position else 1.0,
            "spend": 0.0 if position else spend,
            "importance": importance,
            "relative_uncertainty": 0.05,
            "cost": 15.0,
            "cost_to_halve": None if name == names[-1] else 20.0 + 3 * position,
            "locked": "asked" if name == names[-1] else None,
            "floor": 0.0,
            "magnitude": None,
            "cost_curve": {"base": 100.0, "reference": 0.1, "exponent": 0.2, "measure": "cre"},
        }
        for position, (name, importance) in enumerate(falling(names).items())
    }
    levels = [0.001, 0.01, *LEVELS, 0.99, 0.999]
    spreads = {
        when: {"mean": 2.0, "quantiles": [4 * level for level in levels], "shares": shares}
        for when, shares in (("before", [0.25] * 4), ("after", [0.1, 0.4, 0.4, 0.1]))
    }
    curves = {
        "budgets": [0.0, 20.0, 60.0],
        "best": [1.0, 0.7, 0.4],
        "spend": {},
        "single": {name: [1.0, 0.8, 0.75] for name in names[:5]},
    }
    settings = {"version": "0.1.0", "key": [0, 3], "samples": 64, "fresh_samples": 256}
    return Plan(
        dict.fromkeys(["target", "surrogate_r2", "rows", "dropped"])
        | {
            "format": 1,
            "output": output,
            "tail": "upper",
            "budget": spend,
            "spent": spend,
            "cre_before": 1.0,
            "cre_after": 0.7,
            "cre_left": interval(0.7),
            "mean_shift": interval(0.0),
            "distribution": {"levels": levels, "edges": [0.0, 1.0, 2.0, 3.0, 4.0], **spreads},
            "inputs": inputs,
            "frontier": curves if frontier else None,
            "settings": settings | {"optimiser": "SLSQP", "model_runs": 5000},
            "warnings": [],
        }
    )
