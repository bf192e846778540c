"""`analyze_model`: sample the inputs, run the model, and analyse the runs."""

import dataclasses
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._analysis.analyze import analyze_selection
from crejax._analysis.groups import factors_of
from crejax._analysis.options import AnalysisOptions
from crejax._analysis.result import Analysis
from crejax._dataset.dataset import column_of
from crejax._dataset.declared import Declared
from crejax._designs.sampling import design, generator
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._errors import Finding, InputError, check_count, did_you_mean, warn_all
from crejax._measures.arguments import MIN_ROWS
from crejax._methods.method import Factors
from crejax._methods.model_runs import ModelRuns
from crejax._reading.selection.select import Selection
from crejax._reading.table import numbered
from crejax._records.analysis import ModelFacts
from crejax._running.evaluator import BATCH_SIZE, Evaluator, Model
from crejax._running.limits import LimitsLike, checked_limits
from crejax._running.session import open_session
from crejax._running.simulator import Simulator
from crejax._surrogate.surrogate import Surrogate, contents_of

_DEFAULT_SAMPLES = 2**17
# Enough for a Gaussian process to rank about ten inputs.
_DEFAULT_SIMULATOR_SAMPLES = 100


def analyze_model(
    model: Model | Simulator,
    inputs: InputsLike,
    *,
    key: PRNGKeyArray,
    samples: int | None = None,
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

    The indices come from a weighted nested sample of the model, which reaches a skewed output's
    tail. With few samples they come from a surrogate or from bins. Failed runs are dropped
    and counted.

    Args:
        model: Maps an (n, d) array, with columns in the order of `inputs`, to (n,) or (n, ...),
            with NaN for a failed run. A JAX or NumPy function, an Equinox module or a `Surrogate`.
            Or a `Simulator`, which is never run more than `samples` times: its total effects and
            Shapley shares come from a Gaussian process.
        inputs: `{name: distribution}`, an `Inputs` with correlations, or what `Inputs` takes.
        key: A JAX random key. The rows are those that `sample` gives for the same key.
        samples: The rows of the first sample. The nested one takes at most d + 1/2 times as many
            runs, or none if a surrogate fits well. By default 131,072; for a `Simulator` 100, or
            all the random rows of its store if there are more.
        sampling: Of the first sample, as in `sample`.
        totals: Whether to add CRE and Sobol total effects. Without them the model runs only
            `samples` times, and bins rank those rows, which is rough for a skewed output.
        named: The model takes `{name: array}`, and may return such a dict.
        limits: As for `analyze`, to rank the inputs by their effect on breaking the limits.
        output_names: By default y, or y1, y2 and so on.
        batch_size: The most rows in one call of the model.
        progress: Show a bar in a terminal when the work is long.
        **options: Any of `analyze`'s tail, order, estimator, surrogate, shapley, groups, intervals,
            significance, replicates, level, convergence, half_width, compare, sizes and mesh.
            Shapley shares take about 64 * samples more runs, or none from a Gaussian process.

    Returns:
        An `Analysis`, which prints as a table.

    Example:
        In 3a + 4b with standard normal inputs, the total effect of b is 4/5.

        >>> import crejax, jax
        >>> from scipy.stats import norm
        >>> model = lambda x: 3 * x[:, 0] + 4 * x[:, 1]
        >>> inputs = {"a": norm(), "b": norm()}
        >>> result = crejax.analyze_model(model, inputs, key=jax.random.key(0), samples=100)
        >>> round(result.to_dict()["outputs"]["y"]["total"]["b"], 2)
        0.8
    """
    inputs = as_inputs(inputs)
    joint = joint_of(inputs)
    if samples is not None:
        check_count("samples", samples, minimum=MIN_ROWS)
    generator(key)  # This refuses anything but one key.
    seed_key, runs_key = jax.random.split(key)
    checked = _checked_options(options, int(generator(seed_key).integers(2**32)), totals)
    # Bad groups are refused here, before any run is spent.
    factors = factors_of(list(inputs), joint.groups if checked.groups is None else checked.groups)
    evaluator = None
    if isinstance(model, Simulator):
        if output_names is not None:
            raise InputError("A Simulator names its own outputs. Leave output_names out.")
        x, y, names, notices = _simulated(model, inputs, samples, key, sampling, limits, progress)
    else:
        x = design(inputs, samples or _DEFAULT_SAMPLES, key=key, method=sampling)
        notices = _surrogate_notices(model, inputs) if isinstance(model, Surrogate) else []
        names = _given_names(output_names, model, inputs)
        evaluator = Evaluator(
            model, list(inputs), named=named, output_names=names, batch_size=batch_size
        )
        y = evaluator.run(x, progress=progress)
        names = evaluator.output_names or _default_names(y.shape[1], inputs)
    if not np.isfinite(y).any():
        raise InputError(
            f"All {len(x):,} runs of the model gave NaN or infinity. Check that it takes its "
            f"columns in the order {list(inputs)}, and that it holds over their distributions."
        )
    selection = Selection(
        {
            marginal.name: column_of(values, marginal.labels)
            for marginal, values in zip(joint.marginals, x.T, strict=True)
        },
        dict(zip(names, map(column_of, y.T), strict=True)),
        notices,
    )
    overlap = [] if checked.shapley else _overlap_findings(inputs, factors)
    declared = Declared(inputs, sampled=True, notices=(*joint.notices, *overlap))
    facts = ModelFacts(runs=len(x), sampling=sampling, samples=len(x))
    model_runs = None
    if evaluator is not None:
        model_runs = partial(
            ModelRuns,
            options=checked,
            evaluator=evaluator,
            joint=joint,
            model_outputs=names,
            y=y,
            facts=facts,
            key=runs_key,
            progress=progress,
            may_rank=checked.totals,
        )
    record = analyze_selection(
        selection, checked, declared, limits=limits, progress=progress, model_runs=model_runs
    )
    if evaluator is not None:
        facts["runs"] = evaluator.runs
    if checked.shapley:
        facts.setdefault("shapley_runs", 0)
    warn_all(record["warnings"])
    return Analysis({**record, "model": facts})


def _simulated(
    simulator: Simulator,
    inputs: Inputs,
    samples: int | None,
    key: PRNGKeyArray,
    sampling: str,
    limits: LimitsLike | None,
    progress: bool,
) -> tuple[Float64[np.ndarray, "n d"], Float64[np.ndarray, "n k"], list[str], list[str]]:
    """A random sample of runs, with the outputs' names and notices. Stored runs count."""
    with open_session(simulator, inputs, progress=progress) as session:
        if limits is not None:
            # Bad limits are refused before any run, as far as the outputs' names are known.
            expected = list(limits) if isinstance(limits, Mapping) else ["y"]
            checked_limits(limits, session.runs().output_names or expected)
        session.sample(samples or _DEFAULT_SIMULATOR_SAMPLES, key, sampling)
        runs = session.runs()
    notices = session.notices
    if runs.failures:
        run, reason = next(iter(runs.failures.items()))
        logs = f" The logs are in {str(session.root)!r}." if session.root.exists() else ""
        notices.append(f"The first failure is run {run}: {reason}.{logs}")
    rows = np.flatnonzero(~runs.chosen)[:samples]
    return runs.x[rows], runs.y[rows], runs.output_names, notices


def _overlap_findings(inputs: Inputs, factors: Factors) -> list[Finding]:
    """The indices of correlated inputs overlap, unless they are in one group."""
    names = list(inputs)
    group_of = {names[column]: name for name, columns in factors.items() for column in columns}
    correlated = [
        name
        for pair, correlation in inputs.rank_correlation.items()
        if correlation and group_of[pair[0]] != group_of[pair[1]]
        for name in pair
    ]
    if not correlated:
        return []
    sentence = (
        "The inputs are correlated, so their indices count shared effects twice and pairs can be "
        "negative. shapley=True divides the uncertainty among them."
    )
    return [Finding("dependence", tuple(dict.fromkeys(correlated)), sentence)]


def _checked_options(options: Mapping[str, Any], seed: int, totals: bool) -> AnalysisOptions:
    allowed = [field.name for field in dataclasses.fields(AnalysisOptions) if field.name != "seed"]
    for name in options:
        if name not in allowed:
            cure = "Its key is the seed." if name == "seed" else did_you_mean(name, allowed)
            raise InputError(f"analyze_model has no option {name!r}. {cure}")
    with_defaults: dict[str, Any] = {"sizes": True, **options}
    return AnalysisOptions.of(seed=seed, totals=totals, **with_defaults)


def _given_names(names: str | Iterable[str] | None, model: Model, inputs: Inputs) -> list[str]:
    if names is None:
        return [model.output] if isinstance(model, Surrogate) else []
    names = list(map(str, [names] if isinstance(names, str) else names))
    if len({*inputs, *names}) < len(inputs) + len(names):
        raise InputError(f"output_names is {names}. Give each input and output its own name.")
    return names


def _default_names(count: int, inputs: Inputs) -> list[str]:
    stem = "y"
    while not inputs.keys().isdisjoint(numbered(stem, count)):
        stem = "output" if stem == "y" else f"{stem}_"
    return numbered(stem, count)


def _surrogate_notices(surrogate: Surrogate, inputs: Inputs) -> list[str]:
    table = contents_of(surrogate).table.population
    table.check(inputs)
    notices = list(surrogate.warnings)
    if table.linked and not inputs.rank_correlation:
        notices.append(
            f"In the surrogate's table {', '.join(map(repr, table.linked))} depend on each other. "
            "Here they are drawn independently, so it is run where it may have seen no rows."
        )
    return notices
