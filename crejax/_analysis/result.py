"""A finished analysis."""

import copy
from typing import Any, Literal

from crejax._analysis.frames import frame_of
from crejax._files import PathLike, read_record, to_json, write_atomic
from crejax._present.analysis_text import analysis_blocks
from crejax._present.export import COLUMN_TYPES, as_csv, table_columns
from crejax._present.text import Block, as_html, as_text
from crejax._records.analysis import FORMAT, AnalysisRecord


class Analysis:
    """The result of `analyze` or `analyze_model`. Print it for a table."""

    def __init__(self, record: AnalysisRecord, sources: tuple[PathLike, ...] = ()) -> None:
        self._record = record
        self._sources = sources  # the files that were read, which are never written over

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._record["warnings"])

    def to_dict(self) -> AnalysisRecord:
        """Everything, as plain JSON values."""
        return copy.deepcopy(self._record)

    def to_frame(
        self, *, every_term: bool = False, backend: Literal["polars", "pandas"] = "polars"
    ) -> Any:
        """A row for each output and input, ranked; with `every_term`, pairs, remainder and CRE."""
        return frame_of(table_columns(self._record, every_term=every_term), COLUMN_TYPES, backend)

    def to_csv(self, path: PathLike) -> None:
        """Write `to_frame(every_term=True)` for a spreadsheet."""
        text = as_csv(table_columns(self._record, every_term=True))
        write_atomic(path, text, inputs=self._sources)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON."""
        write_atomic(path, to_json(self._record), inputs=self._sources)

    @classmethod
    def load(cls, path: PathLike) -> "Analysis":
        """Read what `save` or `crejax analyze --json` wrote."""
        required = AnalysisRecord.__required_keys__
        return cls(read_record(path, kind="analysis", newest=FORMAT, required=required))

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        return [*analysis_blocks(self._record), *(f"Warning: {one}" for one in self.warnings)]
