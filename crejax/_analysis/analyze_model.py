"""`analyze_model`: sample the inputs, run the model, and analyse the runs."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._analysis import from_runs
from crejax._analysis.analyze import analyze_selection
from crejax._analysis.factors import factors_of
from crejax._analysis.options import AnalysisOptions
from crejax._analysis.result import Analysis
from crejax._dataset.dataset import column_of
from crejax._dataset.declared import Declared
from crejax._designs.sampling import check_count, design, generator
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._distributions.marginals import Marginal
from crejax._errors import Finding, InputError, did_you_mean, warn_all
from crejax._measures.arguments import FEWEST_ROWS
from crejax._methods.conditional import Run
from crejax._methods.runs.total_effects import FEWEST_SAMPLES
from crejax._progress import progress_bar
from crejax._reading.selection.select import Selection
from crejax._reading.table import numbered
from crejax._records.analysis import AnalysisRecord, ModelFacts, Sizes, finite
from crejax._running.evaluator import BATCH_SIZE, Evaluator, Model
from crejax._running.limits import LimitsLike, checked_limits
from crejax._surrogate.surrogate import Surrogate, fit_of

_GOOD_FIT = 0.99  # a held-out R² beyond which a surrogate's totals beat those from few runs
_ZERO_MEAN = 1e-6  # in CREs: about what quadrature leaves of a mean that is zero


def analyze_model(
    model: Model,
    inputs: InputsLike,
    *,
    key: PRNGKeyArray,
    samples: int = 2**17,
    sampling: Literal["sobol", "lhs", "random"] = "sobol",
    totals: bool = True,
    named: bool = False,
    limits: LimitsLike | None = None,
    output_names: str | Iterable[str] | None = None,
    batch_size: int = BATCH_SIZE,
    progress: bool = True,
    **options: Any,
) -> Analysis:
    """Rank a model's inputs from their distributions, with total effects and sizes as well.

    For a simulator outside Python, give a table of runs to `analyze`. Failed runs are dropped and
    counted, as its rows are. Up to 2,048 samples, the indices come from a Gaussian process.

    Args:
        model: maps an (n, d) array, columns in the order of `inputs`, to (n,) or (n, ...),
            with NaN for a failed run. A JAX or NumPy function, an Equinox module or a `Surrogate`.
        inputs: `{name: distribution}`, an `Inputs` with correlations, or what `Inputs` takes.
        key: the same key gives the same result, on the rows that `sample` gives for it.
        samples: the rows from which the indices are estimated.
        sampling: as in `sample`. Intervals assume random rows, so the others make them wide.
        totals: whether to add CRE and Sobol total effects, for at most (d + 1/2) * samples
            more runs; or for none, from a Gaussian process that fits well.
        named: the model takes `{name: array}`, and may return such a dict.
        limits: as for `analyze`, to rank the inputs for breaking them.
        output_names: by default y, or y1, y2 and so on.
        batch_size: the most rows in one call of the model.
        progress: show a bar in a terminal when the work is long.
        options: any of `analyze`'s tail, order, estimator, surrogate, shapley, groups, intervals,
            significance, replicates, level, convergence, half_width, compare, sizes and mesh.
            Shapley shares take about 64 * samples more runs, or none from a Gaussian process.
    """
    inputs = as_inputs(inputs)
    check_count("samples", samples, least=FEWEST_ROWS)
    x = design(inputs, samples, key=key, method=sampling)
    seed_key, totals_key = jax.random.split(key)
    settings = _settings(options, seed=int(generator(seed_key).integers(2**32)))
    factors_of(list(inputs), settings.groups)  # refuses bad groups before any run is spent
    notices = _surrogate_notices(model, inputs) if isinstance(model, Surrogate) else []
    runner = Evaluator(
        model,
        list(inputs),
        named=named,
        output_names=_given_names(output_names, model, inputs),
        batch_size=batch_size,
    )

    y = runner.run(x, progress=progress)
    if not np.isfinite(y).any():
        raise InputError(
            f"All {samples:,} runs of the model gave NaN or infinity. Check that it takes its "
            f"columns in the order {list(inputs)}, and that it holds over their distributions."
        )
    names = runner.output_names or _default_names(y.shape[1], inputs)
    selection = Selection(
        {
            one.name: column_of(x[:, i], one.labels)
            for i, one in enumerate(joint_of(inputs).marginals)
        },
        {name: column_of(y[:, i]) for i, name in enumerate(names)},
        notices,
    )
    known = Declared(
        inputs,
        sampled=True,
        notices=(*joint_of(inputs).notices, *_about_dependence(inputs, settings)),
    )
    record = analyze_selection(selection, settings, known, limits=limits, progress=progress)
    facts = ModelFacts(runs=0, sampling=sampling, samples=int(samples))
    run = _measuring(runner, dict(zip(names, y.T, strict=True)), limits, settings.sign)
    _add_from_runs(
        record, facts, run, runner, inputs, settings, totals_key, totals=totals, progress=progress
    )
    _replace_sizes(record, joint_of(inputs).marginals, settings.tail)
    record["model"] = facts | {"runs": runner.runs}  # pyright: ignore[reportGeneralTypeIssues]
    warn_all(record["warnings"])
    return Analysis(record)


def _measuring(
    runner: Evaluator, first: Mapping[str, np.ndarray], limits: LimitsLike | None, sign: int
) -> Run:
    """The outputs of the analysis as a function: with the tail's sign, or as broken limits."""
    checked = {} if limits is None else checked_limits(limits, list(first))

    def run(x: np.ndarray) -> np.ndarray:
        y = runner.run(x)
        if not checked:
            return sign * y
        columns = {
            name: np.where(np.isnan(one), np.nan, checked[name].broken_by(one))
            if name in checked
            else sign * one
            for name, one in zip(first, y.T, strict=True)
        }
        any_limit = [np.max([columns[name] for name in checked], axis=0)] * (len(checked) > 1)
        return np.column_stack([*any_limit, *columns.values()])

    return run


def _add_from_runs(
    record: AnalysisRecord,
    facts: ModelFacts,
    run: Run,
    runner: Evaluator,
    inputs: Inputs,
    settings: AnalysisOptions,
    key: PRNGKeyArray,
    *,
    totals: bool,
    progress: bool,
) -> None:
    """Totals and shares, unless a surrogate has given them and more runs would do no better."""
    outputs, samples = list(record["outputs"].values()), facts["samples"]
    groups = record["settings"]["groups"]
    factors = factors_of(list(inputs), groups)
    fitted = min(one.get("surrogate_r2") or 0 for one in outputs if one["ranking"])
    if not totals:
        for output in outputs:
            for field in ("total", "total_low", "total_high", "scatter"):
                output.pop(field, None)
            if not settings.compare:
                output.pop("measures", None)
    elif samples >= FEWEST_SAMPLES and fitted < _GOOD_FIT:
        of_groups = {name: factors[name] for name in groups if settings.shapley}
        with progress_bar("Total effects", enabled=progress) as show:
            start, expected = runner.runs, (len(inputs) + 1) * samples

            def shown(x: np.ndarray) -> np.ndarray:
                show(min((runner.runs - start) / expected, 1))
                return run(x)

            from_runs.add_totals(outputs, shown, inputs, of_groups, samples, key, settings.level)
    elif any("total" not in one for one in outputs if one["ranking"]):
        record["warnings"].append(f"Total effects need {FEWEST_SAMPLES} samples, and are left out.")
    if settings.shapley and any("shapley" not in one for one in outputs if one["ranking"]):
        start = runner.runs
        about = f"Shapley shares, from about {from_runs.RUNS_A_SAMPLE * samples:,} runs"
        with progress_bar(about, enabled=progress) as show:
            options = samples, jax.random.fold_in(key, 1), settings.level, show
            if orders := from_runs.add_shares(outputs, run, inputs, factors, *options):
                facts["shapley_orders"] = orders
        facts["shapley_runs"] = runner.runs - start


def _about_dependence(inputs: Inputs, settings: AnalysisOptions) -> list[Finding]:
    """The indices of correlated inputs overlap, unless they are in one group."""
    factors, names = (
        factors_of(
            list(inputs), joint_of(inputs).groups if settings.groups is None else settings.groups
        ),
        list(inputs),
    )
    group_of = {names[column]: name for name, columns in factors.items() for column in columns}
    apart = [
        pair
        for pair, rank in inputs.rank_correlation.items()
        if rank and group_of[pair[0]] != group_of[pair[1]]
    ]
    if not apart or settings.shapley:
        return []
    sentence = (
        "The inputs are correlated, so their indices count shared effects twice and pairs can be "
        "negative. shapley=True divides the uncertainty among them."
    )
    return [
        Finding(
            "dependence", tuple(dict.fromkeys(name for pair in apart for name in pair)), sentence
        )
    ]


def _settings(options: Mapping[str, Any], *, seed: int) -> AnalysisOptions:
    known = [field.name for field in dataclasses.fields(AnalysisOptions) if field.name != "seed"]
    for name in options:
        if name not in known:
            cure = "Its key is the seed." if name == "seed" else did_you_mean(name, known)
            raise InputError(f"analyze_model has no option {name!r}. {cure}")
    chosen: dict[str, Any] = {"sizes": True, **options}
    return AnalysisOptions.of(seed=seed, **chosen)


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
    fit_of(surrogate).table.describe(inputs)  # refuses other inputs, or another order
    notices = list(surrogate.warnings)
    if (linked := fit_of(surrogate).table.linked) and not as_inputs(inputs).rank_correlation:
        notices.append(
            f"In the surrogate's table {', '.join(map(repr, linked))} depend on each other. Here "
            "they are drawn independently, so it is run where it may have seen no rows."
        )
    return notices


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
