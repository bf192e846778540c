"""The output with chosen inputs fixed, tightened or measured."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._designs.sampling import generator
from crejax._distributions.empirical import Empirical
from crejax._distributions.inputs import InputsLike
from crejax._distributions.marginals import Marginal
from crejax._errors import Finding, InputError, check_count, did_you_mean, listed, warn_all
from crejax._planning.costs.cost import number
from crejax._planning.costs.offer import check_names
from crejax._planning.evaluators import evaluator_of
from crejax._planning.evaluators.base import SEARCH_SAMPLES, Design, PlanEvaluator, Runs, shrink
from crejax._planning.learning import RUNS_PER_VALUE, check_possible, conditional_rows
from crejax._planning.verification import (
    FRESH_MULTIPLE,
    MIN_SAMPLES,
    SCRAMBLES,
    Verification,
    distribution_of,
)
from crejax._present.plan_text import what_if_blocks
from crejax._present.printed import PrintedResult
from crejax._present.text import Block
from crejax._records.plan import WhatIfRecord
from crejax._records.tail import Tail, sign_of
from crejax._running.evaluator import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WhatIf(PrintedResult[WhatIfRecord]):
    """What `what_if` found. Print it for a table.

    Attributes:
        before: The output of each run today, with NaN for a failed run.
        after: The output of the same runs after the change. If a value is yet to be learnt, this
            is the spread that is left, centred on the overall mean.
        cre_before: The CRE today.
        cre_after: The CRE after the change.
        warnings: What to keep in mind about the result.

    Example:
        >>> import crejax, jax
        >>> from scipy import stats
        >>> inputs = {"a": stats.norm(0, 4), "b": stats.norm(0, 3)}
        >>> result = crejax.what_if(
        ...     lambda x: x.sum(axis=1), inputs, fix={"a": 1}, key=jax.random.key(0)
        ... )
        >>> round(float(result.after.mean()), 2), round(float(result.after.std()), 2)
        (1.0, 3.0)
    """

    def __init__(self, record: WhatIfRecord, before: Runs, after: Runs) -> None:
        super().__init__(record)
        self.before = before
        self.after = after
        self.cre_before = record["cre_before"]
        self.cre_after = record["cre_after"]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the output's distribution today and after the change.

        Args:
            ax: Where to draw; by default on a new pyplot figure.

        Returns:
            The Matplotlib axes.

        Example:
            >>> import crejax, jax
            >>> from scipy import stats
            >>> inputs = {"a": stats.norm(0, 4), "b": stats.norm(0, 3)}
            >>> result = crejax.what_if(
            ...     lambda x: x.sum(axis=1), inputs, fix={"a": 1}, key=jax.random.key(0)
            ... )
            >>> result.plot().figure.savefig("change.png")
        """
        from crejax._present.plots.kinds import draw
        from crejax._present.plots.plan_kinds import change_drawing

        return draw(change_drawing(self._record), ax)

    def _blocks(self) -> list[Block]:
        return what_if_blocks(self._record)


def what_if(
    model: Model,
    inputs: InputsLike,
    *,
    key: PRNGKeyArray,
    scale: Mapping[str, float] | None = None,
    fix: Mapping[str, float | str] | None = None,
    learn: str | Iterable[str] | Mapping[str, float | str | None] | None = None,
    tail: Tail = "upper",
    samples: int = FRESH_MULTIPLE * SEARCH_SAMPLES,
    named: bool = False,
    output: str | None = None,
) -> WhatIf:
    """Compare the output's distribution and CRE today with those after a change to the inputs.

    `scale` and `fix` intervene on an input, and leave the others as they are. `learn` measures an
    input instead, which also narrows those that are correlated with it.

    Args:
        model: A function or a `Surrogate`, as for `plan`.
        inputs: Distributions by name, in the order of the model's columns, or an inputs file.
        key: A JAX random key.
        scale: By input, a factor on its spread about its mean, as in a plan. Zero fixes the input
            at its mean, and more than 1 widens it.
        fix: By input, a value at which to hold it, or a label for a category.
        learn: Inputs that are measured. Names alone give the CRE that is expected to be left. A
            dict of values gives the output's distribution once those values are known.
        tail: "upper", or "lower" for the CRE of an output whose low values are the danger.
        samples: The number of model runs before the change, and again after it.
        named: Whether the model takes `{name: array}`. It may then return such a dict too.
        output: The output to describe, if the model has several.

    Returns:
        A result that prints as a table. It has the runs `before` and `after`, their CREs
        `cre_before` and `cre_after`, `warnings`, `to_dict()` and `plot()`.

    Example:
        Fixing `a` takes the standard deviation of the sum from 5 to 3, and its CRE in proportion.

        >>> import crejax, jax
        >>> from scipy import stats
        >>> inputs = {"a": stats.norm(0, 4), "b": stats.norm(0, 3)}
        >>> result = crejax.what_if(
        ...     lambda x: x.sum(axis=1), inputs, fix={"a": 1}, key=jax.random.key(0)
        ... )
        >>> round(result.cre_after / result.cre_before, 2)
        0.6
    """
    sign = sign_of(tail)
    check_count("samples", samples, minimum=MIN_SAMPLES)
    rng = generator(key)
    if learn is not None and not isinstance(learn, Mapping):
        several = isinstance(learn, Iterable) and not isinstance(learn, str)
        learn = dict.fromkeys(learn if several else [str(learn)])
    evaluator = evaluator_of(model, inputs, named, by_copula=bool(learn))
    marginals = dict(zip(evaluator.names, evaluator.marginals, strict=True))
    scale, fix, learn = _checked_changes(evaluator, scale=scale, fix=fix, learn=learn)
    scale = {name: _checked_scale(evaluator, name, value) for name, value in scale.items()}
    held = {name: _checked_value(marginals[name], value) for name, value in fix.items()}
    to_measure = [name for name, value in learn.items() if value is None]
    measured = {
        name: _checked_value(marginals[name], value)
        for name, value in learn.items()
        if value is not None
    }
    check_possible(evaluator, measured)
    evaluator.choose([_one_output(evaluator, output)])

    centres = np.array([held.get(name, marginal.mean) for name, marginal in marginals.items()])
    scales = np.array([0.0 if name in held else scale.get(name, 1.0) for name in marginals])
    block = min(RUNS_PER_VALUE, samples // SCRAMBLES) if to_measure else 1
    rounded_up = samples + -samples % (SCRAMBLES * block)  # Each scramble holds whole blocks.
    fresh = Verification(evaluator, rounded_up, key, sign)

    def change_rows(evaluator: PlanEvaluator, u: Design, x: Design) -> Design:
        x = conditional_rows(evaluator, u, measured, to_measure, block, rng) if learn else x
        return shrink(x, centres, scales)

    comparison = fresh.compare(change_rows, block if to_measure else None)
    [change] = comparison.changes
    before = fresh.before[:, 0]
    after = comparison.after[:, 0]
    if to_measure:  # Show the spread within the blocks, without the differences between them.
        blocks = np.ma.masked_invalid(after.reshape(-1, block))
        after = (blocks - blocks.mean(axis=1, keepdims=True) + blocks.mean()).filled(np.nan).ravel()
        change["distribution"] = distribution_of(before, after)
    about_model = evaluator.findings(tail, {evaluator.output_names[0]: change["cre_before"]})
    outside = _outside_table(evaluator.inputs, scale, held)
    warnings = [finding.sentence for finding in (*about_model, *outside, *comparison.doubts)]
    record = WhatIfRecord(
        format=1,
        tail=tail,
        scale=scale,
        fix=_as_recorded(fix, held),
        learn=_as_recorded(learn, measured),
        **change,
        warnings=warnings,
    )
    warn_all(warnings)
    return WhatIf(record, before, after)


def _as_recorded(values: Mapping[str, Any], numbers: Mapping[str, float]) -> dict[str, Any]:
    """Labels as the user wrote them, and other values as plain numbers."""
    return {
        name: value if isinstance(value, str) else numbers.get(name)
        for name, value in values.items()
    }


def _checked_changes(
    evaluator: PlanEvaluator, **options: Mapping[str, Any] | None
) -> list[dict[str, Any]]:
    """Each option as a dict. Some input must be changed, and none by two options."""
    option_of: dict[str, str] = {}
    for option, values in options.items():
        if values is not None and not isinstance(values, Mapping):
            kind = type(values).__name__
            raise InputError(f"{option} is a {kind}. Give a dict of values by name.")
        check_names(values or {}, evaluator.names, option)
        for name in values or {}:
            if (first := option_of.setdefault(name, option)) != option:
                raise InputError(f"Input {name!r} is in both {first} and {option}. Choose one.")
    if not option_of:
        raise InputError(
            "Nothing is changed. Give scale={name: 0.5}, fix={name: value} or learn=[name]."
        )
    return [dict(values or {}) for values in options.values()]


def _one_output(evaluator: PlanEvaluator, output: str | None) -> str:
    names = evaluator.output_names
    if output is None and len(names) > 1:
        raise InputError(
            f"The model returns {len(names):,} outputs, {listed(list(map(repr, names)))}, "
            "and a what-if is about one. Choose it with output=."
        )
    if output is not None and output not in names:
        raise InputError(f"There is no output {output!r}. {did_you_mean(str(output), names)}")
    return output or names[0]


def _checked_scale(evaluator: PlanEvaluator, name: str, value: Any) -> float:
    scale = number(value, f"The scale of {name!r}")
    if scale < 0:
        raise InputError(f"The scale of {name!r} is {scale:g}. Give zero or more.")
    if scale != 1 and evaluator.rigid.get(name) in ("category", "discrete"):
        raise InputError(f"Input {name!r} has no values in between its own. Use fix for it.")
    if scale != 1 and not np.isfinite(evaluator.means[evaluator.names.index(name)]):
        raise InputError(f"Input {name!r} has no mean to shrink towards. Use fix for it.")
    return scale


def _checked_value(marginal: Marginal, value: Any) -> float:
    """A number, or the position of a category's label."""
    name = marginal.name
    labels = marginal.labels
    if labels is None:
        return number(value, f"The value of {name!r}")
    if str(value) not in labels:
        raise InputError(
            f"Input {name!r} has no label {value!r}. {did_you_mean(str(value), labels)}"
        )
    return float(labels.index(str(value)))


def _outside_table(
    inputs: Mapping[str, Any], scale: Mapping[str, float], held: Mapping[str, float]
) -> Iterator[Finding]:
    """Warn of a change that takes an input beyond the values in a surrogate's table."""
    for name, distribution in inputs.items():
        if isinstance(distribution, Empirical):
            low, high = distribution.levels[[0, -1]]
            if scale.get(name, 1) > 1 or not low <= held.get(name, low) <= high:
                where = f"outside the table's range, {low:.6g} to {high:.6g}"
                sentence = f"The change takes {name!r} {where}, where a surrogate can only guess."
                yield Finding("outside_table", (name,), sentence)
