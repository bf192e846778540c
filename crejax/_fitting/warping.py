"""A monotone map that brings a column to order one, and makes a long tail short."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from crejax._kernels.platforms import AnyArray, namespace_of

# An offset so many standard deviations large that the logarithm is a straight line.
STRAIGHT = 1e4
# The least offset, as a share of the distance from the edge to the nearest tenth of the values.
# Without a floor, the likelihood could grow without end by stretching the most extreme value.
_MIN_OFFSET_SHARE = 0.02


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Warping:
    """(f(t) - mean) / std, for t = (value - edge) / (scale * offset).

    In the form "log", f is ln(1 + t), continued by a line below the edge. As the offset grows, it
    goes from the logarithm of the values to a straight line, whatever their origin and unit. The
    forms "asinh" and "linear" are those of the networks in older saved files. `scale` is negative
    if the long tail is the lower one. The fields have one entry for each column.
    """

    edge: Any
    scale: Any
    offset: Any
    mean: Any
    std: Any
    form: Literal["log", "asinh", "linear"] = field(default="log", metadata={"static": True})

    @classmethod
    def strongest(
        cls, values: Float[AnyArray, "n *d"], used: Bool[AnyArray, " n"], skewness: Any = 0.0
    ) -> "Warping":
        """With the least offset that the used values allow, and not yet standardised.

        The edge is the lowest value, or the highest if the values' skewness is below `skewness`.
        """
        xp = namespace_of(values)
        low, tenth, ninth, high = quantiles(values, used, xp.asarray([0, 0.1, 0.9, 1]))
        width = xp.where(high > low, high - low, 1.0)
        centred = (values - low) / width
        centred = centred - mean_of(centred, used)
        std = xp.where(high > low, xp.sqrt(mean_of(centred**2, used)), 1.0)
        rising = mean_of(centred**3, used) >= skewness * std**3
        edge = xp.where(rising, low, high)
        scale = xp.where(rising, width, -width) * std
        room = (xp.where(rising, tenth, ninth) - edge) / scale
        # Values that pile up at the edge are a bound, and are not warped.
        offset = xp.where(room > 0, _MIN_OFFSET_SHARE * room, STRAIGHT)
        return cls(edge, scale, offset, xp.zeros_like(edge), xp.ones_like(edge))

    def standardised(
        self, values: Float[AnyArray, "n *d"], used: Bool[AnyArray, " n"]
    ) -> "Warping":
        """Such that the used values get a mean of 0 and a variance of 1."""
        xp = namespace_of(values)
        warped = replace(self, mean=0.0, std=1.0).apply(values)
        mean = mean_of(warped, used)
        variance = mean_of((warped - mean) ** 2, used)
        return replace(self, mean=mean, std=xp.sqrt(xp.where(variance > 1e-30, variance, 1.0)))

    def with_edge_moved(self, share: Any) -> "Warping":
        """The same logarithm, extended beyond the edge by this share of the offset."""
        step = share * self.offset
        return replace(self, edge=self.edge - step * self.scale, offset=self.offset - step)

    def columns(self, at: Any) -> "Warping":
        return jax.tree.map(lambda part: part[at], self)

    def apply(self, values: Float[AnyArray, "n *d"]) -> Float[Any, "n *d"]:
        xp = namespace_of(values)
        t = (values - self.edge) / self.scale / self.offset
        if self.form == "log":
            # In float64 this keeps enough digits, and XLA compiles it far faster than `log1p`.
            t = xp.log(1 + xp.maximum(t, 0)) + xp.minimum(t, 0)
        elif self.form == "asinh":
            t = xp.asinh(t)
        return (t - self.mean) / self.std

    def slope(self, values: Float[AnyArray, "n *d"]) -> Float[Any, "n *d"]:
        """The derivative of `apply`, in the form "log"."""
        width = self.scale * self.offset
        t = (values - self.edge) / width
        return 1 / ((1 + namespace_of(values).maximum(t, 0)) * width * self.std)

    def undo(self, warped: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """Below the edge, the form "log" goes on as a logarithm, which bounds it on that side."""
        return self.edge + self.scale * self.undo_relative(warped)

    def undo_relative(self, warped: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """The distance from the edge in multiples of `scale`, which float32 can hold."""
        xp = namespace_of(warped)
        offset, mean, std = (xp.asarray(part, warped.dtype) for part in self._shape)
        t = warped * std + mean
        inverse = {"log": xp.expm1, "asinh": xp.sinh, "linear": xp.asarray}[self.form]
        return offset * inverse(t)

    def undo_slope(self, warped: Float[AnyArray, "*shape"]) -> Float[Any, "*shape"]:
        """The derivative of `undo`, in the form "log"."""
        return self.scale * self.std * (self.offset + self.undo_relative(warped))

    @property
    def _shape(self) -> tuple[Any, Any, Any]:
        return self.offset, self.mean, self.std


@jax.custom_jvp
def following(warping: Warping, values: Float[Array, "n *d"], used: Bool[Array, " n"]) -> Warping:
    """The same warping, with a derivative by which it follows the values that it was fitted to.

    Its offset stays, and the other fields move as a new fit would move them. So a shift or a
    scaling of the values leaves the warped values as they are.
    """
    return warping


@following.defjvp
def _following_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Warping, Warping]:
    warping, values, used = primals

    def from_edge(values: Array) -> Array:
        return (values - warping.edge) / warping.scale

    at_edge = jnp.argmin(jnp.where(used, from_edge(values).T, jnp.inf).T, axis=0, keepdims=True)

    def refitted(values: Array) -> Warping:
        relative = from_edge(values)
        variance = mean_of((relative - mean_of(relative, used)) ** 2, used)
        edge = jnp.take_along_axis(values, at_edge, axis=0)[0]
        scale = warping.scale * jnp.sqrt(jnp.where(variance > 1e-30, variance, 1.0))
        return replace(warping, edge=edge, scale=scale).standardised(values, used)

    return warping, jax.jvp(refitted, (values,), (tangents[1],))[1]


def mean_of(values: Float[AnyArray, "n *d"], used: Bool[AnyArray, " n"]) -> Float[Any, "*d"]:
    """The mean of the used rows. As a matrix product it needs no code of its own compiled."""
    return namespace_of(values).tensordot(used / used.sum(), values, axes=1)


def quantiles(
    values: Float[AnyArray, "n *d"], used: Bool[AnyArray, " n"], u: Float[AnyArray, " m"]
) -> Float[Any, "m *d"]:
    """Of the used rows, each of which holds an equal share of the probability."""
    xp = namespace_of(values)
    count = used.sum()
    ascending = xp.sort(xp.where(used, values.T, xp.inf).T, axis=0)
    return ascending[xp.minimum(u * count, count - 1).astype("int32")]
