"""Trained networks as a fit, with their held-out residuals."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from crejax._fitting.control import held_fixed, is_jax, map_items
from crejax._fitting.fit import checked_rows, completed_fit, noise_share_of
from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.learning import folds_of
from crejax._fitting.networks.ensemble import Encoding, Ensemble
from crejax._fitting.networks.search import (
    BYTES_PER_ROW,
    FITTED_ROWS,
    MEDIAN_OF,
    Found,
    rows_of,
    search,
)
from crejax._fitting.regression import Fit
from crejax._kernels.platforms import AnyArray, namespace_of

_STEPS_FOR_KEPT_ROWS = 3  # The weights start near the optimum, so a refit needs few steps.


class FittedNetworks(NamedTuple):
    """Networks with their held-out residuals, for NumPy or JAX arrays."""

    fit: Fit
    found: Found

    @classmethod
    def searched(
        cls, process: Fit, hyper: Hyperparameters, encoding: Encoding
    ) -> "FittedNetworks | None":
        """Run `search`, and count the networks as better only if cross-validation agrees."""
        found = search(process, hyper, encoding)
        if found is None:
            return None
        fit = cls.of(process, hyper, found).fit
        is_better = found.is_better & (fit.relative_error < process.relative_error)
        return cls(fit, found._replace(is_better=is_better))

    @classmethod
    def of(cls, process: Fit, hyper: Hyperparameters, found: Found) -> "FittedNetworks":
        """The fit of `found`. Gradients reach the rows by the implicit function theorem."""
        data = process.data
        xp = namespace_of(data.y)
        ensemble = found.ensemble
        head = data.head(FITTED_ROWS)
        if is_jax(data):
            proposed = found.leading().proposed(rows_of(ensemble, head))[0]
            ensemble = ensemble._replace(weights=ensemble.weights + proposed - held_fixed(proposed))
        folds, count = folds_of(head)
        by_fold = map_items(
            lambda weights: ensemble._replace(weights=weights).warped(head.x),
            found.stacked.weights[1:, :MEDIAN_OF],
            BYTES_PER_ROW * len(head.y),
        )
        predicted = by_fold[folds - 1, np.arange(len(folds))]
        checked = checked_rows(data, FITTED_ROWS)
        if len(data.y) > FITTED_ROWS:
            predicted = xp.concatenate([predicted, ensemble.warped(data.x[FITTED_ROWS:])])
        warped = ensemble.output.apply(data.y)
        residuals = held_fixed(xp.where(checked, warped - predicted, 0))
        noise_share = noise_share_of(xp.median(found.networks().noise), residuals, checked)
        parts = warped, checked, residuals, noise_share, process.importance, xp.arange(1, 1 + count)
        return cls(completed_fit(data, hyper, ensemble, *parts, extrapolates=True), found)

    def mean_from(self, kept: Bool[AnyArray, " n"], fold: Any = 0) -> Ensemble:
        ensemble = self.fit.mean
        assert isinstance(ensemble, Ensemble)
        data = self.fit.data.head(FITTED_ROWS)
        kept = kept[:FITTED_ROWS]
        steps = _STEPS_FOR_KEPT_ROWS * (kept != data.used).any()
        networks = self.found.leading(fold).with_noise(0.0)
        rows = held_fixed(rows_of(ensemble, data).only(kept))
        return ensemble._replace(weights=networks.stepped(rows, steps).weights)
