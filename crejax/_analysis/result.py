"""A finished analysis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from crejax._files import PathLike, to_json, write_atomic
from crejax._present.analysis_text import analysis_blocks
from crejax._present.export import COLUMN_TYPES, as_csv, frame_of, table_columns
from crejax._present.printed import PrintedResult
from crejax._present.text import Block
from crejax._records.analysis import FORMAT, AnalysisRecord
from crejax._records.origin import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Analysis(PrintedResult[AnalysisRecord]):
    """The result of `analyze` or `analyze_model`. Print it for a table.

    Attributes:
        warnings: What should change the conclusion, most important first.

    Example:
        >>> import crejax
        >>> result = crejax.analyze("examples/borehole.csv", "flow", order=1, intervals=False)
        >>> result.to_dict()["outputs"]["flow"]["ranking"][0]
        'bore_radius'
    """

    def __init__(self, record: AnalysisRecord, sources: Origin | tuple[PathLike, ...] = ()) -> None:
        super().__init__(record)
        # The files that were read are never written over.
        self._origin = sources if isinstance(sources, Origin) else Origin(sources)

    def to_frame(
        self, *, every_term: bool = False, backend: Literal["polars", "pandas"] = "polars"
    ) -> Any:
        """The indices as a data frame, with a row for each output and input in ranked order.

        Args:
            every_term: Also give rows for the pairs, the remainder and the CRE.
            backend: The library of the frame.

        Returns:
            A polars or pandas data frame.

        Example:
            >>> import crejax
            >>> result = crejax.analyze("examples/borehole.csv", "flow", order=1, intervals=False)
            >>> len(result.to_frame())
            8
        """
        return frame_of(table_columns(self._record, every_term=every_term), COLUMN_TYPES, backend)

    def to_csv(self, path: PathLike) -> None:
        """Write `to_frame(every_term=True)` for a spreadsheet.

        Args:
            path: The file to write.

        Example:
            >>> import crejax
            >>> result = crejax.analyze("examples/borehole.csv", "flow", order=1, intervals=False)
            >>> result.to_csv("indices.csv")
        """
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
        """Draw one plot.

        Args:
            kind: "ranking", "shares", "pairs", "given" (the output within slices of an input),
                "states" (its histogram by the leading inputs), "along" (several outputs in order,
                such as time steps), "fit" (of a surrogate); or "shapley", "convergence" or
                "compare", if the analysis was run with that keyword.
            output: By default the first that has indices. For "along", names or a pattern such
                as "T_*"; by default all.
            input: For "given"; by default the most important.
            positions: For "along", a number or date for each output; by default from their names.
            top: The most inputs or terms to show.
            ax: Where to draw; by default on a new pyplot figure.

        Returns:
            The Matplotlib axes.

        Example:
            >>> import crejax
            >>> result = crejax.analyze("examples/borehole.csv", "flow", order=1, intervals=False)
            >>> result.plot("ranking").figure.savefig("ranking.png")
        """
        from crejax._present.plots.kinds import analysis_drawing, draw

        drawing = analysis_drawing(
            self._record, kind, output=output, input=input, positions=positions, top=top
        )
        return draw(drawing, ax)

    def report(self, path: PathLike) -> None:
        """Write the conclusion, figures, tables and warnings as one self-contained HTML page.

        Args:
            path: The file to write.

        Example:
            >>> import crejax
            >>> result = crejax.analyze("examples/borehole.csv", "flow", order=1, intervals=False)
            >>> result.report("analysis.html")
        """
        from crejax._present.report.analysis import analysis_page
        from crejax._present.report.page import write_report

        write_report(analysis_page(self._record), self._origin, path)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON.

        Args:
            path: The file to write.

        Example:
            >>> import crejax
            >>> result = crejax.analyze("examples/borehole.csv", "flow", order=1, intervals=False)
            >>> result.save("analysis.json")
        """
        write_atomic(path, to_json(self._record), inputs=self._origin.files)

    @classmethod
    def load(cls, path: PathLike) -> "Analysis":
        """Read a saved analysis.

        Args:
            path: A file from `save` or `crejax analyze --json`, in this or an earlier release.

        Returns:
            The `Analysis`, which can print, plot and report as a fresh one can.

        Example:
            >>> import crejax
            >>> result = crejax.analyze("examples/borehole.csv", "flow", order=1, intervals=False)
            >>> result.save("analysis.json")
            >>> crejax.Analysis.load("analysis.json").to_dict() == result.to_dict()
            True
        """
        return cls._loaded(path, "analysis", FORMAT, AnalysisRecord)

    def _blocks(self) -> list[Block]:
        return analysis_blocks(self._record)
