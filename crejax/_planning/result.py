"""A finished plan."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float64

from crejax._files import PathLike, read_record, to_json, write_atomic
from crejax._present.export import frame_of
from crejax._present.plan_text import plan_blocks
from crejax._present.printed import PrintedResult
from crejax._present.text import Block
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
)


class Plan(PrintedResult[PlanRecord]):
    """How much to tighten each input, from `plan`. Print it for a table."""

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

    def to_frame(self, *, backend: Literal["polars", "pandas"] = "polars") -> Any:
        """A row for each input: its importance, its costs, and its scale and spend."""
        inputs = self._record["inputs"]
        columns = {field: [one[field] for one in inputs.values()] for field in _FRAME_FIELDS}
        return frame_of({"input": list(inputs), **columns}, {"input": str, "locked": str}, backend)

    def plot(
        self, kind: str = "plan", *, top: int | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw one plot, and return its Matplotlib axes.

        Args:
            kind: "plan", "cost" (importance against it), "distribution" (of the output, today
                and after); or "frontier", if the plan was made with that keyword.
            top: the most inputs to name.
            ax: where to draw; by default on a new pyplot figure.
        """
        from crejax._present.plots.kinds import draw
        from crejax._present.plots.plan_kinds import plan_drawing

        return draw(plan_drawing(self._record, kind, top=top), ax)

    def report(self, path: PathLike) -> None:
        """Write the advice, figures, tables and warnings as one self-contained HTML page."""
        from crejax._present.report.origin import Origin
        from crejax._present.report.page import write_report
        from crejax._present.report.plan import plan_page

        write_report(plan_page(self._record), Origin(), path)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON."""
        write_atomic(path, to_json(self._record))

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read what `save` or `crejax plan --json` wrote."""
        required = PlanRecord.__required_keys__
        return cls(read_record(path, kind="plan", newest=FORMAT, required=required))

    def _blocks(self) -> list[Block]:
        return plan_blocks(self._record)
