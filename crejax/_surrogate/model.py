"""The fitted model of a table, shared by `analyze`, `Surrogate`, plans and the choice of runs."""

from functools import cached_property

import numpy as np
from jaxtyping import Int

from crejax._dataset.dataset import Dataset, model_values
from crejax._errors import Finding, InputError
from crejax._fitting.basis import fit_basis
from crejax._fitting.fit import MAX_CONDITIONING_ROWS
from crejax._fitting.regression import Values
from crejax._kernels.blas import one_blas_thread
from crejax._surrogate.column import ColumnFit, training_order
from crejax._surrogate.outputs import FittedOutputs, OwnFit, SharedBasis
from crejax._surrogate.regions import Region, region_of

# A model is fitted by default only up to this many inputs. Each has three hyperparameters.
MAX_INPUTS = 64
# The time budget, counted in fits of a small table. Every 700 rows add the cost of one such fit.
_MAX_FITS = 16
_ROWS_PER_FIT = 700


class FittedModel:
    """The outputs of one dataset. Each part is fitted when it is first asked for.

    Attributes:
        dataset: All the runs: random, chosen and failed.
        successes: The runs that have outputs. The fits' row numbers refer to these.
        is_draft: Whether the fits only guide further runs, and may be checked less thoroughly.
    """

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.successes = dataset.successes
        self.is_draft = False
        self._own: dict[str, OwnFit] = {}

    def y(self, name: str) -> Values:
        return model_values(self.successes.outputs[name], self.successes.good)

    def fit_of(self, name: str) -> FittedOutputs | None:
        """The shared basis if it covers the output, or else its own fit; None for a constant."""
        if name not in self.varying:
            return None
        return self.basis if self.basis and name in self.basis.names else self.own_fit(name)

    def own_fit(self, name: str, *, keep: bool = True) -> OwnFit:
        """The output's own fit. `keep` caches it, which for a long table holds large matrices."""
        shared = len(self.basis.names) if self.basis else 0
        networks = self.can_afford(len(self.varying) - shared)
        try:
            fit = self._own.get(name) or OwnFit(
                name,
                ColumnFit(self.successes, self.y(name), draft=self.is_draft, networks=networks),
            )
        except np.linalg.LinAlgError as error:
            raise FitError(
                f"No model fits {name!r}: its equations are singular. Look for far-off values in "
                "the table; --missing drops a code for a failed run."
            ) from error
        if keep:
            self._own[name] = fit
        return fit

    def can_afford(self, fits: int) -> bool:
        rows = min(len(self.successes), MAX_CONDITIONING_ROWS)
        return fits * (1 + rows / _ROWS_PER_FIT) <= _MAX_FITS

    @cached_property
    def varying(self) -> list[str]:
        return [name for name in self.dataset.outputs if np.ptp(self.y(name)) > 0]

    @cached_property
    @one_blas_thread()
    def basis(self) -> SharedBasis | None:
        """A shared basis, if there are too many outputs to fit one by one and it fits some."""
        if self.can_afford(len(self.varying)):
            return None
        y = np.column_stack([self.y(name) for name in self.varying])
        rows = training_order(self.successes, y[:, 0])
        try:
            basis = fit_basis(y, lambda score: ColumnFit(self.successes, score, rows, quick=True))
        except np.linalg.LinAlgError:
            return None
        if basis is None:
            return None
        return SharedBasis([self.varying[i] for i in basis.outputs], y[:, basis.outputs], basis)

    @cached_property
    def failure_rows(self) -> Int[np.ndarray, " training"]:
        """The dataset's row for each row of `failure`."""
        assert self.dataset.failed is not None
        return training_order(self.dataset, 1.0 * self.dataset.failed)

    @cached_property
    @one_blas_thread()
    def failure(self) -> Region | None:
        """Where runs fail. None if none has, or if they seem to fail by chance."""
        dataset = self.dataset
        if dataset.failed is None or dataset.failed.all():
            return None
        x = dataset.values[self.failure_rows]
        region = region_of(x, dataset.failed[self.failure_rows], dataset.is_category, may_blur=True)
        return region if region.log_odds > 0 else None

    def failure_findings(self, example: str = "") -> list[Finding]:
        """A warning that says how failed runs are treated. `example` is a clause about one."""
        failed = self.dataset.failed
        if failed is None:
            return []
        meaning = (
            "They lie in a region of the inputs, whose edge was learnt from them, and count as "
            "breaking any limit there."
        )
        if self.failure is None:
            meaning = (
                "No region of the inputs explains them, so they are left out as accidents. If they "
                "are failures of the design, the figures are too good."
            )
        sentence = f"{failed.sum():,} of the {len(failed):,} runs failed{example}. {meaning}"
        return [Finding("failed_runs", (), sentence)]


class FitError(InputError):
    """No model can be fitted to the rows."""
