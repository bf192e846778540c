"""The two estimators: how rows are put in cells, and how a cell's CRE is summed."""

import equinox as eqx


class Debiased(eqx.Module):
    bins: int | None = eqx.field(default=None, static=True)
    grid: int | None = eqx.field(default=None, static=True)


class PlugIn(eqx.Module):
    bin_size: int = eqx.field(default=500, static=True)
    grid: int = eqx.field(default=20, static=True)


Estimator = Debiased | PlugIn
