"""`analyze_model`: sample the inputs, run the model, and analyse the runs."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._analysis.analyze import analyze_selection
from crejax._analysis.factors import factors_of
from crejax._analysis.result import Analysis
from crejax._analysis.settings import Settings
from crejax._errors import InputError, did_you_mean, warn_all
from crejax._measures.arguments import FEWEST_ROWS
from crejax._models.marginals import Marginal, as_marginals
from crejax._models.running import BATCH_SIZE, Model, run_model
from crejax._models.sampling import check_count, design, generator
from crejax._models.totals import FEWEST_SAMPLES, Totals, total_effects
from crejax._reading.options import ReadOptions
from crejax._reading.selection.select import Selection
from crejax._reading.table import Column, numbered
from crejax._reading.values.columns import category_column, number_column
from crejax._records.analysis import AnalysisRecord, ModelFacts, Sizes, finite
from crejax._surrogate.surrogate import Surrogate
from crejax._surrogate.table_inputs import Empirical

_ZERO_MEAN = 1e-6  # in CREs: about what quadrature leaves of a mean that is zero


def analyze_model(
    model: Model,
    inputs: Mapping[str, Any],
    *,
    key: PRNGKeyArray,
    samples: int = 2**17,
    sampling: Literal["sobol", "lhs", "random"] = "sobol",
    totals: bool = True,
    output_names: str | Iterable[str] | None = None,
    batch_size: int = BATCH_SIZE,
    progress: bool = True,
    **options: Any,
) -> Analysis:
    """Rank a model's inputs from their distributions, with total effects and sizes as well.

    The inputs are taken as independent. For dependent ones, or a simulator outside Python, give
    a table of runs to `analyze`. Failed runs are dropped and counted, as its rows are.

    Args:
        model: maps an (n, d) array, columns in the order of `inputs`, to (n,) or (n, outputs),
            with NaN for a failed run. A JAX or NumPy function, an Equinox module or a `Surrogate`.
        inputs: `{name: distribution}`, each from SciPy or with an inverse CDF.
        key: the same key gives the same result, on the rows that `sample` gives for it.
        samples: the rows from which the indices are estimated.
        sampling: as in `sample`. Intervals assume random rows, so the others make them wide.
        totals: whether to add CRE and Sobol total effects, for at most (d + 1/2) * samples
            more runs.
        output_names: by default y, or y1, y2 and so on.
        batch_size: the most rows in one call of the model.
        progress: show a bar in a terminal when the work is long.
        options: any of `analyze`'s tail, order, estimator, groups, intervals, significance,
            replicates, level, convergence, half_width, compare, sizes and mesh.
    """
    marginals = as_marginals(inputs)
    check_count("samples", samples, least=FEWEST_ROWS)
    x = design(marginals, samples, key=key, method=sampling)
    seed_key, totals_key = jax.random.split(key)
    settings = _settings(options, seed=int(generator(seed_key).integers(2**32)))
    factors_of(list(inputs), settings.groups)  # refuses bad groups before any run is spent
    names = _given_names(output_names, model, inputs)
    notices = _surrogate_notices(model, inputs) if isinstance(model, Surrogate) else []
    runs = 0

    def run(rows: np.ndarray, description: str) -> Float64[np.ndarray, "n k"]:
        nonlocal runs
        runs += len(rows)
        return run_model(
            model,
            rows,
            batch_size=batch_size,
            progress=progress,
            description=description,
            outputs=len(names) or None,
        ).reshape(len(rows), -1)

    y = run(x, "Running the model")
    if not np.isfinite(y).any():
        raise InputError(
            f"All {samples:,} runs of the model gave NaN or infinity. Check that it takes its "
            f"columns in the order {list(inputs)}, and that it holds over their distributions."
        )
    names = names or _default_names(y.shape[1], inputs)
    selection = Selection(
        {name: _column(x[:, i], inputs[name]) for i, name in enumerate(inputs)},
        {name: _column(y[:, i]) for i, name in enumerate(names)},
        notices,
    )
    record = analyze_selection(selection, settings, drawn=True, progress=progress)

    if totals and samples < FEWEST_SAMPLES:
        record["warnings"].append(f"Total effects need {FEWEST_SAMPLES} samples, and are left out.")
    elif totals:
        effects = total_effects(
            lambda rows: settings.sign * run(rows, "Total effects"),
            marginals,
            samples,
            key=totals_key,
        )
        _add_totals(record, effects)
    _replace_sizes(record, marginals, settings.tail)
    record["model"] = ModelFacts(runs=runs, sampling=sampling, samples=int(samples))
    warn_all(record["warnings"])
    return Analysis(record)


def _settings(options: Mapping[str, Any], *, seed: int) -> Settings:
    known = [field.name for field in dataclasses.fields(Settings) if field.name != "seed"]
    for name in options:
        if name not in known:
            cure = "Its key is the seed." if name == "seed" else did_you_mean(name, known)
            raise InputError(f"analyze_model has no option {name!r}. {cure}")
    chosen: dict[str, Any] = {"sizes": True, **options}
    return Settings(seed=seed, **chosen)


def _given_names(
    given: str | Iterable[str] | None, model: Model, inputs: Mapping[str, Any]
) -> list[str]:
    if given is None:
        return [model.output] if isinstance(model, Surrogate) else []
    names = list(map(str, [given] if isinstance(given, str) else given))
    if len({*inputs, *names}) < len(inputs) + len(names):
        raise InputError(f"output_names is {names}. Give each input and output its own name.")
    return names


def _default_names(count: int, inputs: Mapping[str, Any]) -> list[str]:
    stem = "y"
    while not inputs.keys().isdisjoint(numbered(stem, count)):
        stem = "output" if stem == "y" else f"{stem}_"
    return numbered(stem, count)


def _surrogate_notices(surrogate: Surrogate, inputs: Mapping[str, Any]) -> list[str]:
    surrogate._table.describe(inputs)  # refuses other inputs, or another order
    notices = list(surrogate.warnings)
    if linked := surrogate._table.linked:
        notices.append(
            f"In the surrogate's table {', '.join(map(repr, linked))} depend on each other. Here "
            "they are drawn independently, so it is run where it may have seen no rows."
        )
    return notices


def _column(values: Float64[np.ndarray, " n"], distribution: Any = None) -> Column:
    if isinstance(distribution, Empirical) and distribution.labels is not None:
        return category_column(values.astype(np.int32), distribution.labels)
    return number_column(np.ascontiguousarray(values), ReadOptions(), None)


def _add_totals(record: AnalysisRecord, effects: Mapping[str, Totals]) -> None:
    for k, output in enumerate(record["outputs"].values()):
        output["total"] = {name: finite(effect.cre[k]) for name, effect in effects.items()}
        sobol = {name: finite(effect.sobol[k]) for name, effect in effects.items()}
        output["measures"] = {**output.get("measures", {}), "sobol_total": sobol}


def _replace_sizes(record: AnalysisRecord, marginals: Sequence[Marginal], tail: str) -> None:
    """The inputs' sizes come from their distributions rather than from the rows."""
    sizes = record.get("sizes", {})
    for marginal in (marginal for marginal in marginals if marginal.name in sizes):
        cre, mean = marginal.cre(tail), abs(marginal.mean)
        sizes[marginal.name] = Sizes(
            variance=finite(marginal.std * marginal.std),
            differential_entropy=finite(marginal.differential_entropy),
            cre=finite(cre),
            relative=finite(cre / mean) if mean > _ZERO_MEAN * cre else None,
        )
