"""The base class of results, which hold a record and print it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, Self, TypeVar

from crejax._errors import InputError, folded, listed
from crejax._files import PathLike, read_record
from crejax._present.text import Block, as_html, as_text
from crejax._records.checking import faults

_Record = TypeVar("_Record", bound=Mapping[str, Any])


class PrintedResult(ABC, Generic[_Record]):
    """A result that shows its record as text or, in a notebook, as HTML."""

    def __init__(self, record: _Record) -> None:
        self._record = record

    @classmethod
    def _loaded(cls, path: PathLike, kind: str, newest: int, record_type: type) -> Self:
        """The result in a file, or an error that names the fields which are missing or wrong."""
        record = read_record(path, kind=kind, newest=newest, required=())
        causes = list(faults(record, record_type))
        if not causes:
            try:  # Printing shows whether the fields agree with each other.
                result = cls(record)
                result._blocks()
                return result
            except (AssertionError, LookupError, TypeError, ValueError) as error:
                causes = [f"its fields do not agree ({error!r})"]
        raise InputError(
            f"{str(path)!r} is not a saved {kind}, or was changed: {listed(causes, 2)}. "
            "Give the file as crejax saved it."
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning about this result, the most important first."""
        return tuple(self._record["warnings"])

    def to_dict(self) -> _Record:
        """The whole result as plain JSON values.

        Returns:
            A copy of the result's record, made of dicts, lists, strings and numbers. A number
            that is undefined is None. `--json` prints the same fields on the command line.

        Example:
            >>> import crejax
            >>> result = crejax.analyze("examples/borehole.csv", "flow")
            >>> record = result.to_dict()
            >>> record["rows"], record["outputs"]["flow"]["ranking"][0]
            (150, 'bore_radius')
        """
        return copy.deepcopy(self._record)

    def __repr__(self) -> str:
        return as_text(self._with_warnings())

    def _repr_html_(self) -> str:
        return as_html(self._with_warnings())

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """The paragraphs and tables of the printout, without the warnings."""

    def _with_warnings(self) -> list[Block]:
        warnings = folded(self.warnings, "`warnings`")
        return [*self._blocks(), *(f"Warning: {warning}" for warning in warnings)]
