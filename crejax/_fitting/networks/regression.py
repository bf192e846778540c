"""The networks as a `Regression`, where they fit better than the Gaussian process."""

import numpy as np
from jaxtyping import Bool

from crejax._fitting.calibration import calibrated
from crejax._fitting.learning import folds_of
from crejax._fitting.networks.ensemble import Ensemble, EnsemblePosterior
from crejax._fitting.networks.fitted import FittedNetworks
from crejax._fitting.networks.search import FITTED_ROWS, encoding_of, rows_of
from crejax._fitting.process import GaussianProcess
from crejax._fitting.regression import Errors
from crejax._kernels.blas import one_blas_thread

# The posterior draws of each network's weights. With five networks, they give the predictive
# standard deviation to about 11%.
_DRAWS = 8


class NetworkRegression:
    """Fitted networks as a `Regression`. The fit depends on no seed."""

    def __init__(self, fitted: FittedNetworks) -> None:
        self._fitted = fitted
        self.fit = fitted.fit

    @classmethod
    @one_blas_thread()
    def if_better_than(cls, process: GaussianProcess) -> "NetworkRegression | None":
        data = process.fit.data
        columns = zip(data.x.T, data.is_category, strict=True)
        encoding = encoding_of(
            [np.unique(x) if is_category else None for x, is_category in columns]
        )
        with np.errstate(all="ignore"):
            fitted = FittedNetworks.searched(process.fit, process.hyperparameters, encoding)
        return cls(fitted) if fitted and fitted.found.is_better else None

    @one_blas_thread()
    def mean_from(self, kept: Bool[np.ndarray, " n"], fold: int = 0) -> Ensemble:
        with np.errstate(all="ignore"):
            return self._fitted.mean_from(kept, fold)

    @one_blas_thread()
    def errors(self) -> Errors:
        """The spread of the networks, scaled up if held-out residuals exceed it.

        It is never scaled down, since the folds' networks overstate their error.
        """
        fit = self.fit
        data = fit.data.head(FITTED_ROWS)
        folds, count = folds_of(data)
        claimed = np.zeros(len(folds))
        for fold in range(1, 1 + count):
            posterior = self._posterior(folds != fold, fold)
            claimed[folds == fold] = posterior.moments(data.x[folds == fold])[1] ** 2
        noise = float(np.median(self._fitted.found.networks().noise))
        unit = self._posterior(data.used, 0)
        residuals = fit.residuals[:FITTED_ROWS]
        errors = calibrated(fit, unit, slice(FITTED_ROWS), residuals, claimed, noise)
        assert isinstance(errors.posterior, EnsemblePosterior)
        return errors if errors.posterior.variance > 1 else errors._replace(posterior=unit)

    def _posterior(self, kept: Bool[np.ndarray, " n"], fold: int) -> EnsemblePosterior:
        ensemble = self.fit.mean
        assert isinstance(ensemble, Ensemble)
        networks = self._fitted.found.networks(fold)
        rows = rows_of(ensemble, self.fit.data.head(FITTED_ROWS)).only(kept)
        mean = ensemble._replace(weights=self._fitted.found.leading(fold).weights)
        return EnsemblePosterior(mean, networks.weights, networks.deviations(rows, _DRAWS), 1.0)
