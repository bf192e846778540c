"""Calibration of a model's predictive variance against its cross-validation residuals."""

from typing import Any

import numpy as np

from crejax._fitting.regression import Errors, Fit, Values

# The fewest degrees of freedom for the estimated error variance. With fewer, one outlying residual
# could make the posterior draws arbitrarily heavy-tailed.
_MIN_DEGREES_OF_FREEDOM = 4.0


def calibrated(
    fit: Fit,
    posterior: Any,
    rows: Any,
    residuals: Values,
    claimed: Values,
    noise: float,
    plain: Values | None = None,
) -> Errors:
    """Rescale the predictive variance so that standardised held-out residuals have mean square 1.

    Args:
        fit: The fit to calibrate.
        posterior: A `Posterior` whose field `variance` is 1.
        rows: The training rows to which the residuals belong.
        residuals: Held-out residuals. Neither the weights nor the hyperparameters saw the row.
        claimed: The uncalibrated variance of each prediction, without the noise.
        noise: The uncalibrated noise variance, averaged over the rows.
        plain: The residuals under hyperparameters that saw the rows. What `residuals` add to them
            is an error of the mean, so these scale the noise. Without them it is not scaled up.
    """
    size = np.sqrt(np.mean(fit.noise.sizes**2))
    noises = noise * (fit.noise.sizes[rows] / size) ** 2
    noise_shares = noises / (claimed + noises)
    scores = residuals / np.sqrt(claimed + noises)
    total = np.mean(scores**2) + 1e-300
    of_noise = min(1 if plain is None else np.mean(plain**2 / (claimed + noises)), total)
    variance = total + (total - of_noise) * noise_shares.sum() / (1 - noise_shares).sum()
    # Satterthwaite's approximation, by which heavy tails count as fewer observations.
    freedom = 2 * len(scores) / max(np.var(scores**2 / total), 2)
    # Only the part of a residual that is not noise says how large the mean's error is.
    freedoms = freedom * np.array([1 - noise_shares.mean(), 1])
    return Errors(
        posterior._replace(variance=variance),
        np.sqrt(noise * of_noise / total) / size * scores,
        *np.maximum(freedoms, _MIN_DEGREES_OF_FREEDOM),
    )
