"""The first-order indices that `analyze` would give for the table behind a surrogate."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float64

from crejax._dataset.dataset import MOST_SUBSAMPLES
from crejax._distributions.empirical import stated_distributions
from crejax._distributions.inputs import Inputs
from crejax._methods.surrogate.choice import choose_method
from crejax._methods.surrogate.emulation import Emulation, binned
from crejax._records.tail import sign_of
from crejax._surrogate.emulator import Emulator
from crejax._surrogate.fit import SurrogateFit


def first_order_of(
    fit: SurrogateFit, inputs: Inputs, tail: str
) -> Float64[np.ndarray, " d"] | None:
    """Under the distributions `inputs`. None if only runs of the surrogate can tell."""
    if fit.dataset is None:
        return None
    given = stated_distributions(inputs)
    rows, sign = replace(fit.dataset, distributions=given), sign_of(tail)
    singles, fitted = [(j,) for j in range(len(inputs))], fit.gaussian_process
    chosen = choose_method(
        rows, fit.facts.output, sign, None, fit=(lambda *_: fitted) if fitted else Emulator
    )
    if isinstance(chosen, Emulation):
        return chosen.estimates(singles, corrected=True, seed=None).value[1:]
    if given:
        return None
    y, layers = sign * rows.y(fit.facts.output), rows.subsamples(MOST_SUBSAMPLES)
    found = np.concatenate([binned(rows.x[at], rows.labels, singles, [y[at]]) for at in layers])
    return np.average(found[:, 1:], axis=0, weights=found[:, 0])
