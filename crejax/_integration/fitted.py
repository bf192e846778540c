"""The closed indices of a fitted model, for `Emulated` and `analyze` alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jaxtyping import Float

from crejax._fitting.control import held_fixed, when
from crejax._fitting.regression import Fit, Mean
from crejax._fitting.warping import quantiles
from crejax._integration.errors import Variant
from crejax._integration.nested import NestedPoints, Sampler, nested_closed_indices
from crejax._kernels.platforms import AnyArray, namespace_of
from crejax._measures.estimators.base import Sets


class Integrand(NamedTuple):
    """A fitted model with the distribution of its inputs.

    Attributes:
        fit: The fit. Each variant uses a subset of its rows.
        importance: Roughly how much each input and the noise matter.
        inputs_at: Gives the inputs at the points, under a variant or, for None, under all the rows.
        sampler_at: Gives the outputs' `Sampler` for a variant, the points and their inputs.
        cre_unit: The unit in which the sampler gives each output.
    """

    fit: Fit
    importance: Float[Any, " d+1"]
    inputs_at: Callable[[NestedPoints, Variant | None], Any]
    sampler_at: Callable[[Variant, NestedPoints, Any], Sampler]
    cre_unit: Float[Any, "*outputs"]

    def closed_indices(
        self, sets: Sets, sizes: tuple[int, int], variant: Variant | None = None, footprint: int = 0
    ) -> tuple[Float[Any, "*outputs 1+sets"], Float[Any, "*outputs sets"]]:
        """As `nested_closed_indices`, on lists of points of these `sizes`."""
        points = NestedPoints.of(sizes, held_fixed(self.importance))
        x = self.inputs_at(points, variant)
        sample = self.sampler_at(variant or Variant.best(self.fit), points, x)
        values, sobol = nested_closed_indices(sample, sets, x, footprint)
        cre = values[..., :1] * self.cre_unit[..., None]
        return namespace_of(x).concatenate([cre, values[..., 1:]], axis=-1), sobol


def importance_of(fit: Fit) -> Float[Any, " d+1"]:
    noise = fit.noise_share * fit.squared_error**0.5
    return namespace_of(fit.importance).append(fit.importance, noise)


def output_sampler(
    fit: Fit, mean: Mean, variant: Variant, points: NestedPoints, x: Float[AnyArray, "points d"]
) -> Sampler:
    """A sampler of the mean plus the variant's noise, on the scale of `undo_relative`."""
    short = points.short
    residuals = quantiles(fit.standardised_residuals, fit.checked & variant.kept, points.u[:, -1])
    noise = (variant.noise_share * residuals).astype("float32")
    of_mean = mean.on_product(x, short)
    root_size = fit.noise.root_size
    has_size = isinstance(fit.noise.used, jax.Array) or fit.noise.used
    of_size = root_size.on_product(x, short) if has_size else of_mean

    def sample(columns: Any, noise_is_short: bool) -> Any:
        warped = of_mean(columns)
        draws = noise[:short, None] if noise_is_short else noise[short:]

        def scaled() -> Any:
            return warped + draws * root_size.scale.undo_relative(of_size(columns)) ** 2

        return mean.scale.undo_relative(when(fit.noise.used, scaled, warped + draws))

    return sample
