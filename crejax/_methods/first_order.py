"""The first-order indices that `analyze` would give for the table behind a fitted model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float64

from crejax._distributions.inputs import Inputs
from crejax._methods.bins.method import Bins
from crejax._methods.choice import choose_method
from crejax._methods.method import Method, MethodOptions, Query
from crejax._methods.surrogate.method import SurrogateMethod
from crejax._records.tail import Tail
from crejax._surrogate.table import FittedTable


def first_order_of(
    table: FittedTable, outputs: Sequence[str], stated: Inputs | None, tail: Tail
) -> list[Float64[np.ndarray, " d"] | None]:
    """Each output's indices under any `stated` distributions, or None if no method applies."""
    model = table.model
    dataset = replace(model.successes, distributions=stated)
    # A saved table does not record where an input applies, so neither method can use it.
    if any(not dataset.inputs[name].applies_by for name in table.population.partial):
        return [None] * len(outputs)
    options = MethodOptions(tail=tail, intervals=False)
    methods: list[Method] = [SurrogateMethod(dataset, options, len(dataset.outputs), model)]
    # The binned estimator takes the inputs as the rows sample them, so it cannot give indices under
    # other, stated distributions.
    if stated is None:
        methods.append(Bins(dataset, options))
    singles = Query(tuple((column,) for column in range(len(dataset.inputs))))

    def of_output(name: str) -> Float64[np.ndarray, " d"] | None:
        method = choose_method(methods, name).method if name in model.varying else None
        return method and method.closed_indices(name, singles).estimates.value[1:]

    return list(map(of_output, outputs))
