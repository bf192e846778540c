"""The output with chosen inputs fixed or shrunk."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._errors import Finding, InputError, did_you_mean, warn_all
from crejax._models.running import Model
from crejax._models.sampling import check_count, generator
from crejax._planning.offer import check_names, number
from crejax._planning.simulator import Runs, Simulator, simulator_of, surrogate_findings
from crejax._planning.verification import FEWEST_SAMPLES, SAMPLES, Verification
from crejax._present.plan_text import what_if_blocks
from crejax._present.printed import PrintedResult
from crejax._present.text import Block
from crejax._records.plan import FORMAT, WhatIfRecord
from crejax._records.tail import Tail, sign_of
from crejax._surrogate.table_inputs import Empirical

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WhatIf(PrintedResult[WhatIfRecord]):
    """What `what_if` found. Print it for a table.

    Attributes:
        before, after: The outputs of the same runs without and with the change; NaN if failed.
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
    inputs: Mapping[str, Any],
    *,
    key: PRNGKeyArray,
    scale: Mapping[str, float] | None = None,
    fix: Mapping[str, float | str] | None = None,
    tail: Tail = "upper",
    samples: int = 4 * SAMPLES,
) -> WhatIf:
    """The output's distribution and CRE today, and with some inputs changed.

    `scale` shrinks inputs about their means, as a plan does: 0 fixes an input at its mean, and
    more than 1 widens it. `fix` holds inputs at given values, or a surrogate's category at a
    label. `model`, `inputs` and `tail` are as for `plan`. The model runs `samples` times each way.
    """
    sign = sign_of(tail)
    check_count("samples", samples, least=FEWEST_SAMPLES)
    generator(key)  # objects to anything but a key
    simulator = simulator_of(model, inputs)
    scale, fix = _by_name(scale, simulator, "scale"), _by_name(fix, simulator, "fix")
    if not scale and not fix:
        raise InputError("Nothing is changed. Give scale={name: 0.5} or fix={name: value}.")
    if both := [name for name in scale if name in fix]:
        raise InputError(f"Input {both[0]!r} is in both scale and fix. Choose one.")
    scale = {name: _checked_scale(simulator, name, value) for name, value in scale.items()}
    held = {name: _checked_value(inputs[name], name, value) for name, value in fix.items()}

    names = simulator.names
    centres = np.array(
        [held.get(name, mean) for name, mean in zip(names, simulator.means, strict=True)]
    )
    scales = np.array([0.0 if name in held else scale.get(name, 1.0) for name in names])
    fresh = Verification(simulator, int(samples), key, sign)
    change, after, findings = fresh.compare(centres, scales)
    of_surrogate = surrogate_findings(model, inputs, tail, change["cre_before"])
    findings = [*of_surrogate, *_outside_table(inputs, scale, held), *findings]
    warnings = [one.sentence for one in findings]
    fixed = {name: value if isinstance(value, str) else held[name] for name, value in fix.items()}
    record = WhatIfRecord(
        format=FORMAT, tail=tail, scale=scale, fix=fixed, **change, warnings=warnings
    )
    warn_all(warnings)
    return WhatIf(record, fresh.before, after)


def _by_name(given: Mapping[str, Any] | None, simulator: Simulator, option: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{option} is a {type(given).__name__}. Give a dict of values by name.")
    check_names(given or {}, simulator.names, option)
    return dict(given or {})


def _checked_scale(simulator: Simulator, name: str, value: Any) -> float:
    scale = number(value, f"The scale of {name!r}")
    if scale < 0:
        raise InputError(f"The scale of {name!r} is {scale:g}. Give zero or more.")
    if scale != 1 and simulator.rigid.get(name) in ("category", "discrete"):
        raise InputError(f"Input {name!r} has no values in between its own. Use fix for it.")
    if scale != 1 and not np.isfinite(simulator.means[simulator.names.index(name)]):
        raise InputError(f"Input {name!r} has no mean to shrink towards. Use fix for it.")
    return scale


def _checked_value(distribution: Any, name: str, value: Any) -> float:
    labels = distribution.labels if isinstance(distribution, Empirical) else None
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
