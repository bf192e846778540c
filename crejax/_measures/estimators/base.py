"""The interface of an estimator, and the checks of its options."""

from abc import abstractmethod
from importlib import import_module
from typing import Any

import equinox as eqx
from jax.sharding import Mesh
from jaxtyping import Array, Float, Real

from crejax._errors import InputError
from crejax._kernels.cells import Categories
from crejax._kernels.platforms import Where
from crejax._measures.decomposition import FitChecks
from crejax._measures.estimators import ESTIMATORS

Sets = tuple[tuple[int, ...], ...]  # the column numbers of each set of inputs


class Estimator(eqx.Module):
    """A way to estimate conditional CREs from a table.

    Its fields must be static. An estimator that puts rows in cells derives from `Binned`.
    """

    @abstractmethod
    def _estimate(
        self,
        x: Real[Array, "n d"],
        y: Real[Array, "n ..."],
        sets: Sets,
        categories: Categories,
        where: Where,
        mesh: Mesh | None,
    ) -> tuple[Float[Array, "..."], Float[Array, "... sets"]]:
        """The CRE, and the conditional CRE given each set of columns. Runs inside `on_mesh`."""

    def _estimate_in_full(self, *arguments: Any, totals: bool) -> tuple[Array, Array, FitChecks]:
        """As `_estimate`, with the checks of a fit. `totals` adds the `complements` to the sets."""
        if totals:
            raise self._no_totals()
        return *self._estimate(*arguments), FitChecks()

    def _no_totals(self) -> InputError:
        return InputError(
            f"{type(self).__name__} gives no total effects: they need a set of all inputs but one, "
            "which is too large for a grid of bins. Use estimator=Emulated(), or model_indices."
        )

    def _as_operand(self, d: int) -> "Estimator":
        """The estimator as an operand of a program for `d` inputs. It may hold traced arrays."""
        return self

    def _check_set(self, n: int, inputs: int) -> None:
        """Raise `InputError` if `n` rows are too few for a set of this many inputs."""


def estimator_named(name: str) -> Any:
    """The estimator with this name in `ESTIMATORS`, with its default options."""
    module, class_name = ESTIMATORS[name]
    return getattr(import_module(module), class_name)()


def check_estimator(estimator: object, kind: Any = Estimator) -> None:
    """Raise `InputError` unless `estimator` is an instance of `kind`."""
    if not isinstance(estimator, kind):
        suitable = " or ".join(
            f"{class_name}()"
            for name, (_, class_name) in ESTIMATORS.items()
            if isinstance(estimator_named(name), kind)
        )
        raise InputError(f"estimator must be {suitable}, not {estimator!r}.")
