"""A finished analysis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from crejax._files import PathLike, read_record, to_json, write_atomic
from crejax._present.analysis_text import analysis_blocks
from crejax._present.export import COLUMN_TYPES, as_csv, frame_of, table_columns
from crejax._present.printed import PrintedResult
from crejax._present.text import Block
from crejax._records.analysis import FORMAT, AnalysisRecord
from crejax._records.origin import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Analysis(PrintedResult[AnalysisRecord]):
    """The result of `analyze` or `analyze_model`. Print it for a table."""

    def __init__(self, record: AnalysisRecord, sources: Origin | tuple[PathLike, ...] = ()) -> None:
        super().__init__(record)
        # The files that were read are never written over.
        self._origin = sources if isinstance(sources, Origin) else Origin(sources)

    def to_frame(
        self, *, every_term: bool = False, backend: Literal["polars", "pandas"] = "polars"
    ) -> Any:
        """A row for each output and input, ranked; with `every_term`, pairs, remainder and CRE."""
        return frame_of(table_columns(self._record, every_term=every_term), COLUMN_TYPES, backend)

    def to_csv(self, path: PathLike) -> None:
        """Write `to_frame(every_term=True)` for a spreadsheet."""
        text = as_csv(table_columns(self._record, every_term=True))
        write_atomic(path, text, inputs=self._origin.files)

    def plot(
        self,
        kind: str = "ranking",
        *,
        output: str | Sequence[str] | None = None,
        input: str | None = None,
        positions: Any = None,
        top: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw one plot, and return its Matplotlib axes.

        Args:
            kind: "ranking", "shares", "pairs", "given" (the output within slices of an input),
                "states" (its histogram by the leading inputs), "along" (several outputs in order,
                such as time steps), "fit" (of a surrogate); or "shapley", "convergence" or
                "compare", if the analysis was run with that keyword.
            output: by default the first that has indices. For "along", names or a pattern such
                as "T_*"; by default all.
            input: for "given"; by default the most important.
            positions: for "along", a number or date for each output; by default from their names.
            top: the most inputs or terms to show.
            ax: where to draw; by default on a new pyplot figure.
        """
        from crejax._present.plots.kinds import analysis_drawing, draw

        drawing = analysis_drawing(
            self._record, kind, output=output, input=input, positions=positions, top=top
        )
        return draw(drawing, ax)

    def report(self, path: PathLike) -> None:
        """Write the conclusion, figures, tables and warnings as one self-contained HTML page."""
        from crejax._present.report.analysis import analysis_page
        from crejax._present.report.page import write_report

        write_report(analysis_page(self._record), self._origin, path)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON."""
        write_atomic(path, to_json(self._record), inputs=self._origin.files)

    @classmethod
    def load(cls, path: PathLike) -> "Analysis":
        """Read what `save` or `crejax analyze --json` wrote."""
        required = AnalysisRecord.__required_keys__
        return cls(read_record(path, kind="analysis", newest=FORMAT, required=required))

    def _blocks(self) -> list[Block]:
        return analysis_blocks(self._record)
