"""Running a user's model on a design, in batches."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float64

from crejax._designs.sampling import check_count
from crejax._errors import InputError
from crejax._progress import track

Model = Callable[[Any], Any]

BATCH_SIZE = 8192
CONTRACT = (
    "A model takes an (n, d) array, one row a run, and returns an array with a row for each. "
    "Wrap a function of one row in jax.vmap or numpy.apply_along_axis; for a function of "
    "{name: array}, give named=True."
)


class BadReturn(InputError):
    """The model ran, but what it returned cannot be used."""


def run_model(
    model: Model,
    x: Float64[np.ndarray, "n d"],
    *,
    batch_size: int = BATCH_SIZE,
    progress: bool = True,
    description: str = "Running the model",
    outputs: int | None = None,
) -> Float64[np.ndarray, "n ..."]:
    """The model's outputs, (n,) or (n, k). NaN marks a failed run and is passed on.

    `outputs`, if known, is k: another number is then refused at the first batch.

    The model is called as it is, never compiled, so it may keep state or draw noise. It gets
    float64, and JAX computes in float64 during the call unless the model cannot run that way.
    """
    check_callable(model)
    check_count("batch_size", batch_size, least=1)
    results: list[np.ndarray] = []
    batches = np.array_split(x, -(-len(x) // batch_size))
    for batch in track(batches, description, enabled=progress):
        y = _as_outputs(_call(model, batch), batch.shape)
        results.append(y)
        if y.shape[1:] != results[0].shape[1:]:
            raise InputError(
                f"The model returned shape {results[0].shape} and then {y.shape}. "
                "Return the same outputs for every batch."
            )
        if outputs not in (None, y[0].size):
            raise InputError(
                f"The model returned shape {y.shape}, and the outputs have {outputs} names. "
                "Give one name for each output."
            )
    return np.concatenate(results)


def check_callable(model: object) -> None:
    if not callable(model):
        raise InputError(f"The model is a {type(model).__name__}, not a function. {CONTRACT}")


def is_traceable(model: Model, d: int) -> bool:
    """Whether JAX can trace the model on `d` inputs, so that it can be compiled."""
    return _traces(model, (d + 1, d))


def _traces(model: Model, shape: tuple[int, ...]) -> bool:
    try:
        # The lambda spares JAX from hashing the model, which a module of arrays cannot be.
        jax.eval_shape(lambda x: model(x), jax.ShapeDtypeStruct(shape, jnp.result_type(float)))
    except Exception:
        return False
    return True


def _call(model: Model, x: np.ndarray) -> Any:
    try:
        with jax.enable_x64(True):
            return model(x.copy())  # a copy, since models do write to their argument
    except BadReturn:
        raise
    except IndexError as error:  # no second try: JAX would clamp the index and read on
        raise _failed(model, error, x) from error
    except Exception as error:
        failure = error
    # Some JAX models need JAX arrays (x.at[...]), and some need float32 (a scan's carry).
    for x64 in (True, False):
        with jax.enable_x64(x64):
            if _traces(model, x.shape):
                try:
                    return model(jnp.asarray(x))
                except Exception as error:
                    raise _failed(model, error, x) from error
    raise _failed(model, failure, x) from failure


def _failed(model: Model, error: Exception, x: np.ndarray) -> InputError:
    return InputError(
        f"The model raised {type(error).__name__} on {len(x):,} runs of {x.shape[1]} inputs: "
        f"{error}\n{getattr(model, 'contract', CONTRACT)} Return NaN for a run that fails."
    )


def real_numbers(returned: Any, contract: str) -> Float64[np.ndarray, "..."]:
    """What a model returned, as an array of its own. Masked values become NaN."""
    try:
        y = np.ma.asarray(returned) if isinstance(returned, np.ndarray) else np.asarray(returned)
        if returned is None or y.dtype.kind in "cSUMm":
            raise TypeError(f"its values are {y.dtype}")
        return np.array(np.ma.filled(y.astype(np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise BadReturn(
            f"The model returned a {type(returned).__name__} that is not an array of real "
            f"numbers. {contract}"
        ) from error


def _as_outputs(returned: Any, given: tuple[int, ...]) -> np.ndarray:
    y = real_numbers(returned, CONTRACT)
    if y.ndim not in (1, 2) or len(y) != given[0] or y.size == 0:
        raise InputError(
            f"The model returned shape {y.shape} for an array of shape {given}. {CONTRACT}"
        )
    return y
