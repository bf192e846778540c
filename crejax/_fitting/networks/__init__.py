"""Small Bayesian networks, the kind of fitted model that follows kinks such as `min` and `abs`."""
