"""The output with chosen inputs fixed, tightened, moved or measured."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._designs.sampling import generator, unit_points
from crejax._distributions.corners import CornersLike, by_name, check_has_limits
from crejax._distributions.empirical import Empirical
from crejax._distributions.inputs import InputsLike
from crejax._distributions.marginals import Marginal
from crejax._distributions.restating import family_keeper, floor_findings
from crejax._distributions.tightening import growth
from crejax._distributions.tolerances import stated_of
from crejax._errors import Finding, InputError, check_count, did_you_mean, listed, warn_all
from crejax._planning.choosing.loop import choose_runs
from crejax._planning.choosing.questions import ChangedRows, ChangeQuestion
from crejax._planning.choosing.sources import open_source, runs_allowed
from crejax._planning.costs.cost import number
from crejax._planning.costs.offer import check_names
from crejax._planning.costs.replacements import InFamily
from crejax._planning.evaluators import corners_for, evaluator_of, model_inputs, varying_at_corners
from crejax._planning.evaluators.at_corners import judged
from crejax._planning.evaluators.base import (
    SEARCH_SAMPLES,
    Adjustment,
    Design,
    InputSpace,
    PlanEvaluator,
    Runs,
)
from crejax._planning.goals.failure_probability import FailureSampler
from crejax._planning.goals.risk_fields import cut_tail_findings, risk_fields
from crejax._planning.learning import RUNS_PER_VALUE, check_possible, conditional_rows
from crejax._planning.verification import (
    FRESH_MULTIPLE,
    MIN_SAMPLES,
    Verification,
    checked_runs,
    distribution_of,
)
from crejax._planning.weighted_rows import SCRAMBLES
from crejax._present.plan_text import what_if_blocks
from crejax._present.printed import PrintedResult
from crejax._present.text import Block
from crejax._records.plan import LimitFields, WhatIfRecord
from crejax._records.tail import Tail, sign_of
from crejax._running.evaluator import Model
from crejax._running.limits import Limit, LimitsLike, checked_limits
from crejax._running.simulator import Simulator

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
        failure_before: The probability of breaking any limit today; None without limits.
        failure_after: The same probability after the change.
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
        self.failure_before = (
            record["failure_before"]["value"] if "failure_before" in record else None
        )
        self.failure_after = record["failure_after"]["value"] if "failure_after" in record else None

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
    model: Model | Simulator,
    inputs: InputsLike,
    *,
    key: PRNGKeyArray,
    scale: Mapping[str, float] | None = None,
    shift: Mapping[str, float] | None = None,
    fix: Mapping[str, float | str] | None = None,
    learn: str | Iterable[str] | Mapping[str, float | str | None] | None = None,
    limits: LimitsLike | None = None,
    runs: int | None = None,
    tail: Tail = "upper",
    samples: int = FRESH_MULTIPLE * SEARCH_SAMPLES,
    named: bool = False,
    output: str | None = None,
    keep_family: bool = False,
    corners: CornersLike | None = None,
) -> WhatIf:
    """Compare the output's distribution and CRE today with those after a change to the inputs.

    `scale`, `shift` and `fix` intervene on an input, and leave the others as they are. `learn`
    measures an input instead, which also narrows those that are correlated with it.

    Args:
        model: A function, a `Simulator` or a `Surrogate`, as for `plan`.
        inputs: Distributions by name, in the order of the model's columns, or an inputs file.
        key: A JAX random key.
        scale: By input, a factor on its spread about its mean, as in a plan. Zero fixes the input
            at its mean, and more than 1 widens it.
        shift: By input, how far its mean is moved. A tolerance in percent follows it.
        fix: By input, a value at which to hold it, or a label for a category.
        learn: Inputs that are measured. Names alone give the CRE that is expected to be left. A
            dict of values gives the output's distribution once those values are known.
        limits: The allowed range of the output, or a dict of them by output, as for `plan`. The
            result then has the probability of failure, before and after.
        runs: The most runs to spend, as for `plan`: by default 100 for a `Simulator`.
        tail: "upper", or "lower" for the CRE of an output whose low values are the danger.
        samples: The number of model runs before the change, and again after it. With `runs` or
            a `Simulator`, these are runs of the surrogate.
        named: Whether the model takes `{name: array}`. It may then return such a dict too.
        output: The output to describe, if the model has several; by default the first limited.
        keep_family: Whether a lognormal, gamma, Weibull or beta input stays one when it is scaled
            or shifted, as for `plan`.
        corners: By input, the values at which a part must be within `limits`, as for `plan`.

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
    corners = corners_for(corners, limits, inputs)
    check_has_limits(corners, limits)
    corners = None if corners is None else by_name(corners)
    allowed = runs_allowed(model, runs)
    if allowed:
        space = InputSpace(varying_at_corners(model_inputs(inputs, None), corners))
    else:
        space = evaluator_of(model, inputs, named, by_copula=bool(learn))
    space.set_corners(corners)
    marginals = dict(zip(space.names, space.marginals, strict=True))
    changes = _checked_changes(space, scale=scale, shift=shift, fix=fix, learn=learn)
    if not any(changes) and limits is None:
        raise InputError(
            "Nothing is changed. Give scale={name: 0.5}, shift={name: distance}, "
            "fix={name: value} or learn=[name]."
        )
    scale, shift, fix, learn = changes
    shift = {name: _checked_shift(space, name, value) for name, value in shift.items()}
    scale = {name: _checked_scale(space, name, value) for name, value in scale.items()}
    held = {name: _checked_value(marginals[name], value) for name, value in fix.items()}
    to_measure = [name for name, value in learn.items() if value is None]
    measured = {
        name: _checked_value(marginals[name], value)
        for name, value in learn.items()
        if value is not None
    }
    check_possible(space, measured)

    centres = np.array([held.get(name, marginal.mean) for name, marginal in marginals.items()])
    scales = np.array([0.0 if name in held else scale.get(name, 1.0) for name in marginals])
    shifts = np.array([shift.get(name, 0.0) for name in marginals])
    adjustment = Adjustment(scales * list(map(growth, marginals.values(), shifts)), shifts)
    maps = {
        i: InFamily(marginal, keeper).map_at(-math.log(scales[i]), shifts[i])
        for i, marginal in enumerate(space.marginals)
        if keep_family and scales[i] and (scales[i] != 1 or shifts[i])
        if (keeper := family_keeper(marginal))
    }
    adjustment = adjustment.with_maps(maps)
    block = min(RUNS_PER_VALUE, samples // SCRAMBLES) if to_measure else 1
    rounded_up = samples + -samples % (SCRAMBLES * block)  # Each scramble holds whole blocks.

    def known_rows(space: InputSpace, u: Design) -> Design:
        """The rows after the change. To measure an input does not itself change the risk."""
        return adjustment.applied(conditional_rows(space, u, measured, [], 1, rng), centres)

    def described(names: Sequence[str], bounds: Mapping[str, Limit]) -> str:
        return _one_output(names, next(iter(bounds), None) if output is None else output)

    outcome = None
    if isinstance(space, PlanEvaluator):
        evaluator = space
        bounds = {} if limits is None else checked_limits(limits, evaluator.output_names)
    else:
        changed = known_rows if any(changes) else None
        question = ChangeQuestion(space, changed, limits, described, sign)
        with open_source(model, space.inputs, named, None) as source:
            outcome = choose_runs(source, question, allowed or 0, key)
        evaluator = outcome.evaluator
        bounds = question.limits
    output = described(evaluator.all_output_names, bounds)

    risks, outside = LimitFields(), []
    if bounds:
        risks, outside = _risks(evaluator, bounds, known_rows, rounded_up, key)
    evaluator.choose([output])
    fresh = Verification(evaluator, rounded_up, key, sign)

    def change_rows(evaluator: PlanEvaluator, u: Design, x: Design) -> Design:
        x = conditional_rows(evaluator, u, measured, to_measure, block, rng) if learn else x
        return adjustment.applied(x, centres)

    comparison = fresh.compare(change_rows, block if to_measure else None)
    [change] = comparison.changes
    before = fresh.before[:, 0]
    after = comparison.after[:, 0]
    if to_measure:  # Show the spread within the blocks, without the differences between them.
        blocks = np.ma.masked_invalid(after.reshape(-1, block))
        after = (blocks - blocks.mean(axis=1, keepdims=True) + blocks.mean()).filled(np.nan).ravel()
        change["distribution"] = distribution_of(before, after, map(np.nanmean, (before, after)))
    about_model = evaluator.findings(tail, {evaluator.output_names[0]: change["cre_before"]})
    outside += [
        *_outside_table(evaluator.inputs, scale, held),
        *evaluator.move_findings(adjustment),
    ]
    outside += floor_findings(space.marginals, scales, [space.names[i] for i in maps])
    if "failure_after" in risks:
        evaluator.choose(list(bounds))
        outside += evaluator.limit_findings(bounds, risks["failure_after"]["value"])
        outside += cut_tail_findings(space.marginals, risks["failure_after"]["value"])
    warnings = [finding.sentence for finding in (*about_model, *outside, *comparison.findings)]
    record = WhatIfRecord(
        format=1,
        tail=tail,
        scale=scale,
        shift=shift,
        keep_family=keep_family,
        fix=_as_recorded(fix, held),
        learn=_as_recorded(learn, measured),
        **change,
        **risks,
        warnings=warnings,
    )
    if outcome is not None:
        figure = risks.get("failure_after", change["cre_left"])
        record["chosen_runs"], notices = outcome.concluded(figure, 0.0)
        warnings[:0] = [notice.sentence for notice in notices]
    warn_all(warnings)
    return WhatIf(record, before, after)


def _risks(
    evaluator: PlanEvaluator,
    limits: Mapping[str, Limit],
    changed_rows: ChangedRows,
    samples: int,
    key: PRNGKeyArray,
) -> tuple[LimitFields, list[Finding]]:
    """The risks of today's rows and of the changed ones, each by importance sampling."""
    evaluator.choose(list(limits))
    u = unit_points(samples, evaluator.dimensions, key=key)
    rows = evaluator.rows_at(u), changed_rows(evaluator, u)
    today, changed = (judged(evaluator, limits, x) for x in rows)
    before = today.outputs(rows[0])
    after = changed.outputs(rows[1])
    checked_runs(before, "as it is today")
    checked_runs(after, "after the change")
    rng = generator(key)
    unadjusted = Adjustment.none(len(evaluator.names))
    risk_before = FailureSampler(today, limits, before, rng).risks(unadjusted, samples)
    sampler = FailureSampler(changed, limits, after, rng, changed_rows)
    risk_after = sampler.risks(unadjusted, samples)
    runs = (y[:, sampler.sides.columns] for y in (before, after))
    fields = risk_fields(limits, evaluator.corners, risk_before, risk_after, *runs)
    fields["by_yield"] = any(stated_of(each.distribution).tolerance for each in evaluator.marginals)
    return fields, sampler.corner_findings(evaluator, unadjusted)


def _as_recorded(values: Mapping[str, Any], numbers: Mapping[str, float]) -> dict[str, Any]:
    """Labels as the user wrote them, and other values as plain numbers."""
    return {
        name: value if isinstance(value, str) else numbers.get(name)
        for name, value in values.items()
    }


def _checked_changes(
    space: InputSpace, **options: Mapping[str, Any] | None
) -> list[dict[str, Any]]:
    """Each option as a dict. Only `scale` and `shift` may both change the same input."""
    option_of: dict[str, str] = {}
    for option, values in options.items():
        if values is not None and not isinstance(values, Mapping):
            kind = type(values).__name__
            raise InputError(f"{option} is a {kind}. Give a dict of values by name.")
        check_names(values or {}, space.names, option)
        for name in values or {}:
            if name in space.corners.names:
                raise InputError(f"Input {name!r} is in both corners and {option}. Choose one.")
            first = option_of.setdefault(name, option)
            if first != option and (first, option) != ("scale", "shift"):
                raise InputError(f"Input {name!r} is in both {first} and {option}. Choose one.")
    return [dict(values or {}) for values in options.values()]


def _one_output(names: Sequence[str], output: str | None) -> str:
    if output is None and len(names) > 1:
        raise InputError(
            f"The model returns {len(names):,} outputs, {listed(list(map(repr, names)))}, "
            "and a what-if is about one. Choose it with output=."
        )
    if output is not None and output not in names:
        raise InputError(f"There is no output {output!r}. {did_you_mean(str(output), names)}")
    return output or names[0]


def _checked_scale(space: InputSpace, name: str, value: Any) -> float:
    scale = number(value, f"The scale of {name!r}")
    if scale < 0:
        raise InputError(f"The scale of {name!r} is {scale:g}. Give zero or more.")
    if scale != 1 and space.rigid.get(name) in ("category", "discrete"):
        raise InputError(f"Input {name!r} has no values in between its own. Use fix for it.")
    if scale != 1 and not np.isfinite(space.means[space.names.index(name)]):
        raise InputError(f"Input {name!r} has no mean to shrink towards. Use fix for it.")
    return scale


def _checked_shift(space: InputSpace, name: str, value: Any) -> float:
    shift = number(value, f"The shift of {name!r}")
    marginal = space.marginals[space.names.index(name)]
    if shift and space.rigid.get(name) in ("category", "discrete"):
        raise InputError(f"Input {name!r} has no values in between its own. Use fix for it.")
    if shift and not np.isfinite(marginal.mean):
        raise InputError(f"Input {name!r} has no mean to move. Use fix for it.")
    if growth(marginal, shift) <= 0:
        raise InputError(
            f"The shift of {name!r} takes it to zero or beyond, where its tolerance in percent "
            "vanishes. Give a smaller shift, or an absolute tolerance."
        )
    return shift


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
