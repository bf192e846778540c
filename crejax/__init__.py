"""Which input's uncertainty is worth reducing? Cumulative residual entropy importance in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crejax._version import __version__ as __version__

if TYPE_CHECKING:
    from crejax import cases as cases
    from crejax._analysis.analyze import analyze as analyze
    from crejax._analysis.analyze_model import analyze_model as analyze_model
    from crejax._analysis.result import Analysis as Analysis
    from crejax._errors import CrejaxWarning as CrejaxWarning
    from crejax._inference.intervals import Intervals as Intervals
    from crejax._inference.intervals import bootstrap as bootstrap
    from crejax._measures.comparison import delta as delta
    from crejax._measures.comparison import mutual_information as mutual_information
    from crejax._measures.comparison import pawn as pawn
    from crejax._measures.comparison import sobol as sobol
    from crejax._measures.decomposition import Indices as Indices
    from crejax._measures.entropy import cre as cre
    from crejax._measures.estimators.debiased import Debiased as Debiased
    from crejax._measures.estimators.plugin import PlugIn as PlugIn
    from crejax._measures.importance import closed_index as closed_index
    from crejax._measures.importance import conditional_cre as conditional_cre
    from crejax._measures.importance import indices as indices
    from crejax._measures.importance import interaction as interaction
    from crejax._measures.information import differential_entropy as differential_entropy
    from crejax._models.distributions import lognormal as lognormal
    from crejax._models.input_files import load_inputs as load_inputs
    from crejax._models.sampling import sample as sample
    from crejax._planning.cost import Cost as Cost
    from crejax._planning.plan import plan as plan
    from crejax._planning.result import Plan as Plan
    from crejax._planning.what_if import what_if as what_if
    from crejax._reading.options import ReadOptions as ReadOptions
    from crejax._surrogate.surrogate import Surrogate as Surrogate

# Names load on first use, so that `crejax --help` does not wait for JAX.
_MODULE_OF = {
    "Analysis": "_analysis.result",
    "analyze": "_analysis.analyze",
    "Cost": "_planning.cost",
    "CrejaxWarning": "_errors",
    "Debiased": "_measures.estimators.debiased",
    "Indices": "_measures.decomposition",
    "Intervals": "_inference.intervals",
    "Plan": "_planning.result",
    "PlugIn": "_measures.estimators.plugin",
    "ReadOptions": "_reading.options",
    "Surrogate": "_surrogate.surrogate",
    "analyze_model": "_analysis.analyze_model",
    "bootstrap": "_inference.intervals",
    "closed_index": "_measures.importance",
    "conditional_cre": "_measures.importance",
    "cre": "_measures.entropy",
    "delta": "_measures.comparison",
    "differential_entropy": "_measures.information",
    "indices": "_measures.importance",
    "interaction": "_measures.importance",
    "load_inputs": "_models.input_files",
    "lognormal": "_models.distributions",
    "mutual_information": "_measures.comparison",
    "pawn": "_measures.comparison",
    "plan": "_planning.plan",
    "sample": "_models.sampling",
    "sobol": "_measures.comparison",
    "what_if": "_planning.what_if",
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
