"""How a plan samples the inputs and runs a model, which is either a function or a fitted model."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from crejax._distributions.corners import CornersLike, by_name, spanning
from crejax._distributions.files.toml_inputs import from_table
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, corners_of, joint_of
from crejax._distributions.marginals import rigidity
from crejax._distributions.tolerances import stated_of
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


def corners_for(
    given: CornersLike | None, limits: object, *inputs: InputsLike | None
) -> CornersLike | None:
    """The corners that were given or, with limits, those in the inputs' study file."""
    if given is not None or limits is None:
        return given
    from_files = [each for each in inputs if isinstance(each, Inputs | str | os.PathLike)]
    return next(filter(None, map(corners_of, from_files)), None)


def varying_at_corners(inputs: Inputs, corners: CornersLike | None) -> Inputs:
    """The inputs for the runs of a fit: a constant with corners varies evenly between them."""
    values = {} if corners is None else by_name(corners)
    spread = {}
    for marginal in joint_of(inputs).marginals:
        if values.get(marginal.name) and rigidity(marginal) == "constant":
            unit = stated_of(marginal.distribution).unit
            table = spanning(marginal.name, values[marginal.name], unit)
            spread[marginal.name] = from_table(table | {"unit": unit})
    return as_inputs(inputs | spread)


def model_inputs(inputs: InputsLike | None, distributions: InputsLike | None) -> Inputs:
    """The distributions of a model that is no surrogate, under either of their two keywords."""
    if (inputs is None) == (distributions is None):
        raise InputError("A model needs its inputs' distributions. Give them once, as inputs.")
    return as_inputs(distributions if inputs is None else inputs)
