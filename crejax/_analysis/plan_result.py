"""A finished plan."""

import copy

import numpy as np
from jaxtyping import Float64

from crejax._files import PathLike, read_record, to_json, write_atomic
from crejax._records.plan import FORMAT, PlanRecord


class Plan:
    """How much to tighten each input, from `plan`. Print it for a table."""

    def __init__(self, record: PlanRecord) -> None:
        self._record = record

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
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._record["warnings"])

    def to_dict(self) -> PlanRecord:
        """Everything, as plain JSON values: intervals, distributions, frontier and settings too."""
        return copy.deepcopy(self._record)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON."""
        write_atomic(path, to_json(self._record))

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read what `save` or `crejax plan --json` wrote."""
        required = PlanRecord.__required_keys__
        return cls(read_record(path, kind="plan", newest=FORMAT, required=required))
