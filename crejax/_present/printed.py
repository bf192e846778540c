"""What results share: they hold a record, and show it as text or, in a notebook, as HTML."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from crejax._errors import folded
from crejax._present.text import Block, as_html, as_text

_Record = TypeVar("_Record", bound=Mapping[str, Any])


class PrintedResult(ABC, Generic[_Record]):
    def __init__(self, record: _Record) -> None:
        self._record = record

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._record["warnings"])

    def to_dict(self) -> _Record:
        """Everything, as plain JSON values."""
        return copy.deepcopy(self._record)

    def __repr__(self) -> str:
        return as_text(self._with_warnings())

    def _repr_html_(self) -> str:
        return as_html(self._with_warnings())

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def _with_warnings(self) -> list[Block]:
        return [
            *self._blocks(),
            *(f"Warning: {one}" for one in folded(self.warnings, "`warnings`")),
        ]
