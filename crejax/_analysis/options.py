"""The options of an analysis, checked before any work is done."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from jax.sharding import Mesh

from crejax._errors import InputError
from crejax._inference.intervals import check_level, check_replicates
from crejax._measures.arguments import check_order
from crejax._measures.estimators.base import Estimator, check_estimator
from crejax._measures.estimators.binned import Binned
from crejax._measures.estimators.debiased import Debiased
from crejax._records.tail import Tail, sign_of


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    """See `analyze` for what each one means."""

    tail: Tail = "upper"
    seed: int = 0
    order: int | None = None
    estimator: Binned = field(default_factory=Debiased)
    groups: Mapping[str, Iterable[str]] | None = None
    intervals: bool = True
    significance: bool | None = None
    replicates: int | None = None
    level: float = 0.95
    convergence: bool = False
    half_width: float = 0.01
    compare: bool = False
    sizes: bool = False
    surrogate: bool | None = None
    shapley: bool = False
    mesh: Mesh | None = None

    @classmethod
    def of(
        cls, *, estimator: Estimator | None = None, surrogate: bool | None = None, **others: Any
    ) -> "AnalysisOptions":
        """An estimator that is named decides the method. The field holds the one for bins."""
        if surrogate not in (None, True, False):
            raise InputError(f"surrogate must be True, False or None, not {surrogate!r}.")
        if estimator is not None:
            check_estimator(estimator)
            surrogate = not isinstance(estimator, Binned)
        bins = estimator if isinstance(estimator, Binned) else Debiased()
        return cls(estimator=bins, surrogate=surrogate, **others)

    def __post_init__(self) -> None:
        sign_of(self.tail)
        if not isinstance(self.seed, Integral) or not 0 <= self.seed < 2**32:
            raise InputError(f"seed must be a whole number from 0 to 2^32 - 1, not {self.seed!r}.")
        if not isinstance(self.half_width, Real) or not 1e-6 <= self.half_width < 1:
            raise InputError(
                f"half_width must lie between 1e-6 and 1, such as 0.01; not {self.half_width!r}."
            )
        if not isinstance(self.groups, Mapping | None):
            raise InputError("groups must map a name to inputs, such as {'load': ['a', 'b']}.")
        if not isinstance(self.mesh, Mesh | None):
            raise InputError("mesh must be a jax.sharding.Mesh; make one with jax.make_mesh.")
        if self.order is not None:
            check_order(self.order)
        check_level(self.level)
        if self.replicates is not None:
            check_replicates(self.replicates)

    @property
    def sign(self) -> int:
        return sign_of(self.tail)

    @property
    def wants_significance(self) -> bool:
        return self.intervals if self.significance is None else self.significance
