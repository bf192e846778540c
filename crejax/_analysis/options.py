"""The options of an analysis, checked before any work is done."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from jax.sharding import Mesh

from crejax._errors import InputError
from crejax._inference.intervals import check_level, check_replicates
from crejax._integration.emulated import Emulated
from crejax._measures.arguments import check_order
from crejax._measures.estimators.base import Estimator, check_estimator
from crejax._methods.method import MethodOptions
from crejax._records.tail import sign_of


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions(MethodOptions):
    """`analyze` says what each one means."""

    groups: Mapping[str, Iterable[str]] | None = None
    convergence: bool = False
    half_width: float = 0.01
    compare: bool = False
    sizes: bool = False
    totals: bool = True
    shapley: bool = False

    @classmethod
    def of(
        cls, *, estimator: Estimator | None = None, surrogate: bool | None = None, **others: Any
    ) -> "AnalysisOptions":
        """From the user's keywords, among which an estimator overrides `surrogate`."""
        if surrogate not in (None, True, False):
            raise InputError(f"surrogate must be True, False or None, not {surrogate!r}.")
        if estimator is None:
            return cls(surrogate=None if surrogate is None else bool(surrogate), **others)
        check_estimator(estimator)
        if isinstance(estimator, Emulated):
            if estimator.inputs is not None:
                raise InputError(
                    "Emulated(inputs=) is for the pure functions. Here, give the inputs' "
                    "distributions by name with distributions=."
                )
            # The default estimator remains, for an output that the Gaussian process cannot fit.
            return cls(surrogate=True, **others)
        return cls(estimator=estimator, surrogate=False, **others)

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
