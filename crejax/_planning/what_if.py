"""The output with chosen inputs fixed, shrunk or learnt."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._designs.sampling import check_count, generator
from crejax._distributions.empirical import Empirical
from crejax._distributions.inputs import InputsLike
from crejax._distributions.marginals import Marginal
from crejax._errors import Finding, InputError, did_you_mean, listed, warn_all
from crejax._planning.costs.cost import number
from crejax._planning.costs.offer import check_names
from crejax._planning.evaluator import SAMPLES, Design, PlanEvaluator, Runs, shrink
from crejax._planning.learning import RUNS_A_VALUE, check_possible, rows_given
from crejax._planning.surrogate_evaluator import evaluator_of
from crejax._planning.verification import (
    FEWEST_SAMPLES,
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
        before, after: The outputs of the same runs without and with the change; NaN if failed.
            Where a value is yet to be learnt, `after` is the spread left, about today's mean.
        cre_before, cre_after: Their CREs.
    """

    def __init__(self, record: WhatIfRecord, before: Runs, after: Runs) -> None:
        super().__init__(record)
        self.before = before
        self.after = after
        self.cre_before = record["cre_before"]
        self.cre_after = record["cre_after"]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the output's distribution today and after the change, on `ax` or a new figure."""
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
    samples: int = 4 * SAMPLES,
    named: bool = False,
    output: str | None = None,
) -> WhatIf:
    """The output's distribution and CRE today, and with some inputs changed or known.

    `scale` shrinks inputs about their means, as a plan does: 0 fixes an input at its mean, and
    more than 1 widens it. `fix` holds inputs at given values, or a category at a label. Both leave
    the other inputs as they are. `learn` measures inputs instead, which also narrows those that
    are correlated with them: names give the CRE that is expected to be left, and values by name
    give the output's distribution once they are known.

    `model`, `inputs`, `tail` and `named` are as for `plan`, and `output` chooses one of several.
    The model runs `samples` times each way.
    """
    sign = sign_of(tail)
    check_count("samples", samples, least=FEWEST_SAMPLES)
    rng = generator(key)
    if learn is not None and not isinstance(learn, Mapping):
        several = isinstance(learn, Iterable) and not isinstance(learn, str)
        learn = dict.fromkeys(learn if several else [str(learn)])
    evaluator = evaluator_of(model, inputs, named, by_copula=bool(learn))
    marginals = dict(zip(evaluator.names, evaluator.marginals, strict=True))
    scale, fix, learn = _by_name(evaluator, scale=scale, fix=fix, learn=learn)
    scale = {name: _checked_scale(evaluator, name, value) for name, value in scale.items()}
    held = {name: _checked_value(marginals[name], value) for name, value in fix.items()}
    known = {name: _checked_value(marginals[name], v) for name, v in learn.items() if v is not None}
    unknown = [name for name in learn if name not in known]
    check_possible(evaluator, known)
    evaluator.choose([_one_output(evaluator, output)])

    centres = np.array([held.get(name, one.mean) for name, one in marginals.items()])
    scales = np.array([0.0 if name in held else scale.get(name, 1.0) for name in marginals])
    block = min(RUNS_A_VALUE, samples // SCRAMBLES) if unknown else 1
    fresh = Verification(evaluator, samples + -samples % (SCRAMBLES * block), key, sign)

    def changed(evaluator: PlanEvaluator, u: Design, x: Design) -> Design:
        x = rows_given(evaluator, u, known, unknown, block, rng) if learn else x
        return shrink(x, centres, scales)

    [change], _, after, findings = fresh.compare(changed, block if unknown else None)
    before, after = fresh.before[:, 0], after[:, 0]
    if unknown:
        blocks = np.ma.masked_invalid(after.reshape(-1, block))
        after = (blocks - blocks.mean(axis=1, keepdims=True) + blocks.mean()).filled(np.nan).ravel()
        change["distribution"] = distribution_of(before, after)
    of_model = evaluator.findings(tail, {evaluator.output_names[0]: change["cre_before"]})
    outside = _outside_table(evaluator.inputs, scale, held)
    warnings = [one.sentence for one in (*of_model, *outside, *findings)]
    record = WhatIfRecord(
        format=1,
        tail=tail,
        scale=scale,
        fix={name: value if isinstance(value, str) else held[name] for name, value in fix.items()},
        learn={
            name: one if isinstance(one, str) else known.get(name) for name, one in learn.items()
        },
        **change,
        warnings=warnings,
    )
    warn_all(warnings)
    return WhatIf(record, before, after)


def _by_name(evaluator: PlanEvaluator, **options: Mapping[str, Any] | None) -> list[dict[str, Any]]:
    option_of: dict[str, str] = {}
    for option, given in options.items():
        if given is not None and not isinstance(given, Mapping):
            kind = type(given).__name__
            raise InputError(f"{option} is a {kind}. Give a dict of values by name.")
        check_names(given or {}, evaluator.names, option)
        for name in given or {}:
            if (first := option_of.setdefault(name, option)) != option:
                raise InputError(f"Input {name!r} is in both {first} and {option}. Choose one.")
    if not option_of:
        raise InputError(
            "Nothing is changed. Give scale={name: 0.5}, fix={name: value} or learn=[name]."
        )
    return [dict(given or {}) for given in options.values()]


def _one_output(evaluator: PlanEvaluator, output: str | None) -> str:
    names = evaluator.output_names
    if output is None and len(names) > 1:
        raise InputError(
            f"The model returns {len(names):,} outputs, {listed([repr(one) for one in names])}, "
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
    name, labels = marginal.name, marginal.labels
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
    for name, one in inputs.items():
        if isinstance(one, Empirical):
            low, high = one.levels[[0, -1]]
            if scale.get(name, 1) > 1 or not low <= held.get(name, low) <= high:
                where = f"outside the table's range, {low:.6g} to {high:.6g}"
                sentence = f"The change takes {name!r} {where}, where a surrogate can only guess."
                yield Finding("outside_table", (name,), sentence)
