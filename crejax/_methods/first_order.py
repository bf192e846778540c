"""The first-order indices that `analyze` would give for the table behind a surrogate."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float64

from crejax._distributions.empirical import stated_distributions
from crejax._distributions.inputs import Inputs
from crejax._methods.bins.method import Bins
from crejax._methods.choice import choose_method
from crejax._methods.method import MethodOptions, Query
from crejax._methods.surrogate.method import GaussianProcess
from crejax._records.tail import Tail
from crejax._surrogate.fit import SurrogateFit
from crejax._surrogate.training_rows import MIN_TRAINING_ROWS


def first_order_of(
    fit: SurrogateFit, inputs: Inputs, tail: Tail
) -> Float64[np.ndarray, " d"] | None:
    """Under the distributions `inputs`. None if only runs of the surrogate can tell."""
    if fit.dataset is None:
        return None
    random_sample = fit.dataset.random_sample
    if len(random_sample) < MIN_TRAINING_ROWS:
        return None
    output = fit.facts.output
    dataset = replace(random_sample, distributions=stated_distributions(inputs))
    options = MethodOptions(tail=tail, intervals=False)
    # A process that was also fitted to chosen rows is not the one that `analyze` would have.
    process = fit.gaussian_process if fit.dataset.chosen is None else None
    fits = {output: process} if process else {}
    methods = [GaussianProcess(dataset, options, fits=fits)]
    # The binned estimator takes the inputs as the rows sample them, so it cannot give indices under
    # other, stated distributions.
    if dataset.distributions is None:
        methods = [*methods, Bins(dataset, options)]
    method = choose_method(methods, output).method
    if method is None:
        return None
    singles = tuple((column,) for column in range(len(inputs)))
    return method.closed_indices(output, Query(singles)).estimates.value[1:]
