"""What every estimator does."""

from abc import abstractmethod
from importlib import import_module
from numbers import Integral
from typing import Any

import equinox as eqx
from jax.sharding import Mesh
from jaxtyping import Array, Float, Real

from crejax._errors import InputError
from crejax._kernels.cells import Categories
from crejax._kernels.platforms import Where
from crejax._measures.estimators import ESTIMATORS

Sets = tuple[tuple[int, ...], ...]


class Estimator(eqx.Module):
    """Its fields are static. One that puts rows in cells derives from `Binned`."""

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

    def _check_set(self, n: int, inputs: int) -> None:
        """Raise `InputError` if `n` rows cannot support a set of so many inputs."""


def estimator_named(name: str) -> Any:
    module, class_name = ESTIMATORS[name]
    return getattr(import_module(module), class_name)()


def check_estimator(estimator: object, kind: type = Estimator) -> None:
    if not isinstance(estimator, kind):
        fit = [
            f"{c}()" for key, (_, c) in ESTIMATORS.items() if isinstance(estimator_named(key), kind)
        ]
        raise InputError(f"estimator must be {' or '.join(fit)}, not {estimator!r}.")


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
