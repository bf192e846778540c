"""A finished plan."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float64

from crejax._distributions.inputs import Inputs
from crejax._distributions.tightening import tightened
from crejax._errors import InputError
from crejax._files import PathLike, check_writable, read_record, to_json, write_atomic
from crejax._present.export import frame_of
from crejax._present.plan_text import plan_blocks
from crejax._present.printed import PrintedResult
from crejax._present.text import Block
from crejax._records.origin import Origin
from crejax._records.plan import FORMAT, PlanRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FRAME_FIELDS = (
    "importance",
    "relative_uncertainty",
    "cost",
    "cost_to_halve",
    "scale",
    "spend",
    "locked",
    "grade",
    "std_before",
    "std_after",
)


class Plan(PrintedResult[PlanRecord]):
    """How much to tighten each input, from `plan`. Print it for a table."""

    def __init__(
        self, record: PlanRecord, inputs: Inputs | None = None, origin: Origin | None = None
    ) -> None:
        super().__init__(record)
        self._inputs = inputs
        self._origin = origin or Origin()  # the files that were read, which are never written over

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._record["inputs"])

    @property
    def scale(self) -> Float64[np.ndarray, " d"]:
        """Each input's spread after the plan over its spread today."""
        return np.array([one["scale"] for one in self._record["inputs"].values()])

    @property
    def spend(self) -> Float64[np.ndarray, " d"]:
        return np.array([one["spend"] for one in self._record["inputs"].values()])

    @property
    def cre_before(self) -> float:
        return self._record["cre_before"]

    @property
    def cre_after(self) -> float:
        return self._record["cre_after"]

    @property
    def failure_before(self) -> float | None:
        """The probability of breaking any limit today; None for a plan without limits."""
        return self._record["failure_before"]["value"] if "failure_before" in self._record else None

    @property
    def failure_after(self) -> float | None:
        return self._record["failure_after"]["value"] if "failure_after" in self._record else None

    @property
    def inputs(self) -> Inputs:
        """The inputs as the plan leaves them, with their correlations, for `analyze_model`."""
        if self._inputs is None:
            raise InputError(
                "A loaded plan does not hold its inputs' distributions. Keep them with "
                "save_inputs or --save-inputs when the plan is made, and use load_inputs."
            )
        return tightened(self._inputs, dict(zip(self.names, self.scale.tolist(), strict=True)))

    def save_inputs(self, path: PathLike) -> None:
        """Write `inputs` as a TOML file, for `crejax sample` to draw runs that confirm the plan."""
        from crejax._distributions.input_files import inputs_to_toml

        check_inputs_path(path, self._origin.files)
        write_atomic(path, inputs_to_toml(self.inputs), inputs=self._origin.files)

    def to_frame(self, *, backend: Literal["polars", "pandas"] = "polars") -> Any:
        """A row for each input: its importance, its costs, and what the plan does to it."""
        inputs = self._record["inputs"]
        columns = {field: [one.get(field) for one in inputs.values()] for field in _FRAME_FIELDS}
        types = {"input": str, "locked": str, "grade": str}
        return frame_of({"input": list(inputs), **columns}, types, backend)

    def plot(
        self,
        kind: str = "plan",
        *,
        output: str | None = None,
        top: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw one plot, and return its Matplotlib axes.

        Args:
            kind: "plan", "cost" (importance against it), "distribution" (of the output, today
                and after); or "frontier", if the plan was made with that keyword.
            output: for "distribution"; by default the first.
            top: the most inputs to name.
            ax: where to draw; by default on a new pyplot figure.
        """
        from crejax._present.plots.kinds import draw
        from crejax._present.plots.plan_kinds import plan_drawing

        return draw(plan_drawing(self._record, kind, output=output, top=top), ax)

    def report(self, path: PathLike) -> None:
        """Write the advice, figures, tables and warnings as one self-contained HTML page."""
        from crejax._present.report.page import write_report
        from crejax._present.report.plan import plan_page

        write_report(plan_page(self._record), self._origin, path)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON."""
        write_atomic(path, to_json(self._record), inputs=self._origin.files)

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read what `save` or `crejax plan --json` wrote."""
        required = PlanRecord.__required_keys__
        return cls(read_record(path, kind="plan", newest=FORMAT, required=required))

    def _blocks(self) -> list[Block]:
        return plan_blocks(self._record)


def check_inputs_path(path: PathLike, sources: Iterable[PathLike]) -> None:
    check_writable(path, inputs=sources)
    if Path(path).suffix.lower() != ".toml":
        raise InputError(
            f"{str(path)!r} does not end in .toml, and would be read back as a SALib file. Give a "
            "name such as tightened.toml."
        )
