"""Fitting a surrogate to its training rows: a Gaussian process, or networks on a long table."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float64, Int, UInt32

from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support
from crejax._errors import InputError
from crejax._fitting.fit import MAX_CONDITIONING_ROWS
from crejax._kernels.float64 import packed
from crejax._records.origin import Origin
from crejax._surrogate.network_predictor import NetworkPredictor, fit_networks
from crejax._surrogate.networks import FOLDS
from crejax._surrogate.process_fit import MAX_INPUTS, ProcessFit
from crejax._surrogate.process_predictor import ProcessPredictor
from crejax._surrogate.table_inputs import TableInputs
from crejax._surrogate.training_rows import TableFacts, TrainingRows

# Below this held-out R² a plan is warned about, since most of what it could gain is uncertain.
_POOR_R2 = 0.8
# On fewer clusters than this, a fit below `_CLOSE_R2` cannot tell noise from its own error.
_FEW_CLUSTERS = 500
_CLOSE_R2 = 0.95
# A surrogate is refused below this R², or below `_CHANCE_R2` over the number of rows, which a fit
# to pure noise rarely reaches.
_USELESS_R2 = 0.1
_CHANCE_R2 = 8.0


@dataclass(frozen=True, eq=False)
class SurrogateFit:
    """All that a `Surrogate` holds, for the package's own use.

    Attributes:
        table: The inputs of the training rows, with each row's cross-validation fold.
        predictor: Maps inputs, and optionally a draw of `noise` for each row, to the output.
        noise: For each training row, the standardised residual that counts as noise.
        r2: The share of the output's variance that is explained on held-out rows.
        facts: What is remembered of the whole table.
        y: The output of the training rows; None in a file of format 1.
        clusters: Which training rows repeat the same inputs, if any do.
        dataset: The table's usable rows, unless they were lost in saving.
        gaussian_process: The fit behind the predictor, unless it was loaded or is a network.
        origin: The files that were read, which are never written over.
    """

    table: TableInputs
    predictor: NetworkPredictor | ProcessPredictor
    noise: Float64[np.ndarray, " n"]
    r2: float
    facts: TableFacts
    y: Float64[np.ndarray, " n"] | None = None
    clusters: Int[np.ndarray, " n"] | None = None
    dataset: Dataset | None = None
    gaussian_process: ProcessFit | None = None
    origin: Origin = field(default_factory=Origin)

    @property
    def is_gaussian_process(self) -> bool:
        return isinstance(self.predictor, ProcessPredictor)

    @cached_property
    def parameters(self) -> tuple[Any, Any, float]:
        """The predictor, and the other arguments of its `std`."""
        error = None
        if isinstance(self.predictor, ProcessPredictor) and self.y is not None:
            clusters = np.arange(len(self.y)) if self.clusters is None else self.clusters
            error = self.predictor.error_model(self.table.x, self.y, clusters, self.r2)
        parameters = self.predictor, error, np.sqrt(np.mean(self.noise**2))
        return jax.tree.map(np.asarray, parameters)

    @cached_property
    def words(self) -> UInt32[np.ndarray, "values 2"]:
        """The `parameters` as the one leaf of a `Surrogate`, which x64 being off cannot round."""
        return packed(self.parameters)

    def with_warning(self, sentence: str) -> "SurrogateFit":
        return replace(self, facts=self.facts._replace(warnings=[*self.facts.warnings, sentence]))


class _Learnt(NamedTuple):
    predictor: NetworkPredictor | ProcessPredictor
    noise: Float64[np.ndarray, " n"]
    r2: float
    robust_r2: float  # on a scale on which a long tail counts for less


def fit_surrogate(training: TrainingRows, rng: np.random.Generator) -> SurrogateFit:
    """Warns if the fit is poor, and raises `InputError` if it is useless."""
    table, y, facts, dataset, used = training
    design = dataset.design
    gaussian_process = None
    is_small = dataset.cluster_count <= MAX_CONDITIONING_ROWS
    if (
        dataset.cluster_count >= 2 * FOLDS
        and (is_small or design.support in (Support.BIASES_BINS, Support.SURROGATE_ONLY))
        and len(table.columns) <= MAX_INPUTS
    ):
        gaussian_process = ProcessFit.of(dataset, facts.output)
        learnt = _with_folds(gaussian_process, training)
    else:
        is_category = [column.labels is not None for column in table.columns.values()]
        learnt = _Learnt(*fit_networks(table.x, y, is_category, table.folds, rng))

    # A few far rows can sink the plain R² of a long-tailed output that is otherwise well fitted.
    if max(learnt.r2, learnt.robust_r2) < max(_USELESS_R2, _CHANCE_R2 / len(y)):
        raise InputError(
            f"The inputs explain too little of {facts.output!r} to plan on: the surrogate's R² on "
            f"held-out rows is {learnt.r2:.2f}. Add the inputs that matter or more rows, and look "
            "for far-off values: --missing drops a code for a failed run."
        )
    clusters = None
    if design.repeats_inputs and design.clusters is not None:
        clusters = design.clusters[used]
    fit = SurrogateFit(table, *learnt[:3], facts, y, clusters, dataset, gaussian_process)
    if fit.r2 < _POOR_R2:
        return fit.with_warning(
            f"The surrogate is a poor fit: its R² on held-out rows is {fit.r2:.2f}. A plan counts "
            "what it does not explain as noise that cannot be reduced. If the cause is too few "
            "rows rather than noise or a missing input, the plan and its gain may be off."
        )
    if dataset.cluster_count < _FEW_CLUSTERS and fit.r2 < _CLOSE_R2:
        return fit.with_warning(
            f"With only {dataset.cluster_count} independent rows the surrogate cannot tell noise "
            "from what it fails to learn, so the gain may be off by more than its interval shows."
        )
    return fit


def refitted(fit: SurrogateFit, dataset: Dataset) -> SurrogateFit:
    """With a new Gaussian process for `dataset`, which holds the fit's own training rows."""
    assert fit.y is not None
    training = TrainingRows(fit.table, fit.y, fit.facts, dataset, np.arange(len(dataset)))
    learnt = _with_folds(ProcessFit.of(dataset, fit.facts.output), training)
    return replace(fit, predictor=learnt.predictor, noise=learnt.noise, r2=learnt.r2)


def _with_folds(process: ProcessFit, training: TrainingRows) -> _Learnt:
    """The Gaussian process as a predictor that can also leave out each fold of the table."""
    fit = process.fit
    folds = np.zeros(len(training.dataset), int)
    folds[training.used] = training.inputs.folds
    fold_weights = [process.mean_from(folds[process.rows] != fold).weights for fold in range(FOLDS)]
    # A row that was not checked borrows another row's residual.
    checked = fit.standardised_residuals[fit.checked]
    residuals = np.resize(checked, len(folds))
    residuals[process.rows[fit.checked]] = checked
    return _Learnt(
        process.predictor()._replace(fold_weights=np.array(fold_weights)),
        fit.noise_share * residuals[training.used],
        process.r2,
        process.warped_r2,
    )
