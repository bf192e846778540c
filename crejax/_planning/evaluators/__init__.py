"""How a plan samples the inputs and runs a model, which is either a function or a fitted model."""

from collections.abc import Iterable, Sequence
from typing import Any

from crejax._distributions.inputs import Inputs, InputsLike, as_inputs
from crejax._errors import InputError
from crejax._planning.evaluators.base import PlanEvaluator
from crejax._planning.evaluators.fitted import FittedEvaluator
from crejax._planning.evaluators.function import FunctionEvaluator
from crejax._planning.evaluators.table_distributions import distributions_of
from crejax._running.evaluator import Evaluator, Model
from crejax._running.simulator import Simulator
from crejax._surrogate.surrogate import Surrogate, contents_of
from crejax._surrogate.table import merged


def evaluator_of(
    model: Model | Simulator | Sequence[Surrogate],
    inputs: InputsLike | None,
    named: bool = False,
    output_names: str | Iterable[str] | None = None,
    *,
    distributions: InputsLike | None = None,
    by_copula: bool = False,
) -> PlanEvaluator:
    """The evaluator for the arguments of `plan`. For `by_copula`, see `TableInputs`."""
    parts: list[Any] = list(model) if isinstance(model, list | tuple) else [model]
    if parts and all(isinstance(part, Surrogate) for part in parts):
        outputs = merged([(each.table, each.output) for each in map(contents_of, parts)])
        inputs = distributions_of(outputs[0][0].population, inputs, distributions)
        return FittedEvaluator(outputs, inputs, output_names, by_copula=by_copula)
    inputs = model_inputs(inputs, distributions)
    evaluator = Evaluator(model, list(inputs), named=named, output_names=output_names)  # pyright: ignore[reportArgumentType]
    return FunctionEvaluator(evaluator, inputs)


def model_inputs(inputs: InputsLike | None, distributions: InputsLike | None) -> Inputs:
    """The distributions of a model that is no surrogate, under either of their two keywords."""
    if (inputs is None) == (distributions is None):
        raise InputError("A model needs its inputs' distributions. Give them once, as inputs.")
    return as_inputs(distributions if inputs is None else inputs)
