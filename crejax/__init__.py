"""Which input's uncertainty is worth reducing? Cumulative residual entropy importance in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crejax._measures.information import differential_entropy as differential_entropy
    from crejax._measures.comparison import pawn as pawn
    from crejax._measures.comparison import mutual_information as mutual_information
    from crejax._measures.comparison import delta as delta
    from crejax._measures.comparison import sobol as sobol
    from crejax._inference.intervals import Intervals as Intervals
    from crejax._inference.intervals import bootstrap as bootstrap
    from crejax._measures.decomposition import Indices as Indices
    from crejax._measures.importance import indices as indices
    from crejax._measures.importance import interaction as interaction
    from crejax._measures.importance import closed_index as closed_index
    from crejax._measures.importance import conditional_cre as conditional_cre
    from crejax import cases as cases
    from crejax._errors import CrejaxWarning as CrejaxWarning
    from crejax._measures.entropy import cre as cre
    from crejax._measures.estimators import Debiased as Debiased
    from crejax._measures.estimators import PlugIn as PlugIn
    from crejax._models.distributions import lognormal as lognormal
    from crejax._models.input_files import load_inputs as load_inputs
    from crejax._models.sampling import sample as sample
    from crejax._strategy.cost import Cost as Cost

__version__ = "0.1.0"

# Names load on first use, so that `crejax --help` does not wait for JAX.
_MODULE_OF = {
    "differential_entropy": "_measures.information",
    "pawn": "_measures.comparison",
    "mutual_information": "_measures.comparison",
    "delta": "_measures.comparison",
    "sobol": "_measures.comparison",
    "Intervals": "_inference.intervals",
    "bootstrap": "_inference.intervals",
    "Indices": "_measures.decomposition",
    "indices": "_measures.importance",
    "interaction": "_measures.importance",
    "closed_index": "_measures.importance",
    "conditional_cre": "_measures.importance",
    "Cost": "_strategy.cost",
    "CrejaxWarning": "_errors",
    "Debiased": "_measures.estimators",
    "PlugIn": "_measures.estimators",
    "cre": "_measures.entropy",
    "load_inputs": "_models.input_files",
    "lognormal": "_models.distributions",
    "sample": "_models.sampling",
}
__all__ = sorted([*_MODULE_OF, "cases"])  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name == "cases":
        return import_module("crejax.cases")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'crejax' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"crejax.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
