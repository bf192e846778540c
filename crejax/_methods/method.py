"""The interface that every method answers: closed indices of sets of inputs, with their errors.

First-order, pair, total and Shapley indices are all sums of closed indices, so they are derived
above the methods, in `sums.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import combinations
from statistics import NormalDist
from typing import ClassVar, NamedTuple

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float64

from crejax._dataset.dataset import Dataset
from crejax._errors import Finding
from crejax._inference.bounds import quantile_for
from crejax._inference.estimates import Estimates
from crejax._measures.decomposition import Decomposition
from crejax._measures.estimators.base import Estimator, Sets
from crejax._measures.estimators.debiased import Debiased
from crejax._records.tail import Tail, sign_of
from crejax._surrogate.outputs import FitSummary

# The columns of each factor, which is an input or a group of inputs that is treated as one.
Factors = Mapping[str, tuple[int, ...]]

# An objection that the user need not hear, because the next method is the natural one.
NO_REMARK = ""

# Beyond this many factors, pairs are computed only on request: 20 already give 190 pairs.
_MAX_FACTORS_PAIRED = 20
# The quantiles that stand for a normal null distribution. They resolve a p-value of 0.001.
_NULL_LEVELS = np.arange(1, 1000) / 1000


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The options of `analyze` that a method needs."""

    tail: Tail = "upper"
    seed: int = 0
    order: int | None = None
    estimator: Estimator = field(default_factory=Debiased)
    surrogate: bool | None = None
    intervals: bool = True
    significance: bool | None = None
    replicates: int | None = None
    level: float = 0.95
    mesh: Mesh | None = None

    @property
    def sign(self) -> int:
        return sign_of(self.tail)

    @property
    def wants_significance(self) -> bool:
        return self.intervals if self.significance is None else self.significance

    @property
    def false_alarm_rate(self) -> float:
        """Of the significance test. The floor keeps the number of permutations affordable."""
        return max(1 - self.level, 0.001)


class Purpose(Enum):
    """What the closed indices are for, by which a method may set its effort."""

    RANKING = auto()  # first-order and pair indices
    TOTALS = auto()
    SHARES = auto()


class Query(NamedTuple):
    """A request for closed indices.

    Attributes:
        sets: The columns of each set.
        purpose: What will be made of them.
        tested: How many of the leading sets are to be tested for significance.
        batch: The number of this query, if it is one of several independent ones that are averaged.
            Their spread then shows the error of integration.
    """

    sets: Sets
    purpose: Purpose = Purpose.RANKING
    tested: int = 0
    batch: int | None = None


class ClosedIndices(NamedTuple):
    """A method's answer to a `Query`.

    Attributes:
        estimates: The CRE and the closed indices, with their errors if intervals were asked for.
        degrees_of_freedom: Of those errors, for Student's quantile; 0 if there are none.
        replicates: Resampled estimates, if the method has them. Otherwise errors count as normal.
        null: What the tested sets would read if they had no effect, if the method can simulate it.
        permutations: How many permutations gave `null`.
        sobol: The sets' closed Sobol indices, if the method gets them at no cost.
    """

    estimates: Estimates
    degrees_of_freedom: int = 0
    replicates: Float64[np.ndarray, "2 splits 1+sets"] | None = None
    null: Float64[np.ndarray, "draws tested"] | None = None
    permutations: int = 0
    sobol: Float64[np.ndarray, " sets"] | None = None


class Layout(NamedTuple):
    """Which factors and pairs get an index. Factors that are not among `names` get none."""

    names: list[str]
    decomposition: Decomposition
    constant: set[str]
    warnings: list[str]


class TotalEffects(NamedTuple):
    """The total effects of the named factors. The ends are NaN without intervals."""

    names: list[str]
    value: Float64[np.ndarray, " factors"]
    low: Float64[np.ndarray, " factors"]
    high: Float64[np.ndarray, " factors"]
    sobol: Float64[np.ndarray, " factors"] | None = None
    noise: float | None = None  # what is left when every input is known


class Method(ABC):
    """A way to estimate the closed indices of the outputs of one dataset.

    One instance serves all those outputs, so it can keep the work that they share. A subclass must
    define `name` and `closed_indices`.

    Attributes:
        name: What the record calls the method.
        handles_large_sets: Whether it can estimate sets of many inputs, as totals and shares need.
        clusters_for_pairs: The fewest clusters from which it gives pairs by default.
        uses_chosen_rows: Whether it can learn from rows that are no random draw. If not, its
            dataset has none.
        dataset: The rows.
        options: The user's options.
        output_count: The number of outputs in the whole analysis, which share its time.
    """

    name: ClassVar[str]
    handles_large_sets: ClassVar[bool] = False
    clusters_for_pairs: ClassVar[int] = 0
    uses_chosen_rows: ClassVar[bool] = False

    def __init__(self, dataset: Dataset, options: MethodOptions, output_count: int = 1) -> None:
        self.dataset = dataset if self.uses_chosen_rows else dataset.random_sample
        self.options = options
        self.output_count = output_count

    def __str__(self) -> str:
        """What a sentence calls the method."""
        return self.name

    @abstractmethod
    def closed_indices(self, output: str, query: Query) -> ClosedIndices:
        """The closed indices of `analysed(output)`."""

    def applies(self) -> bool:
        """Whether the method is a candidate for these rows and options."""
        return True

    def objection(self, output: str) -> str | None:
        """Why a candidate cannot serve this output after all, as a clause to follow "because"."""
        return None

    def caveats(self, output: str) -> list[Finding]:
        """What the user should know about its answer for this output."""
        return []

    def layout(self) -> Layout:
        """By default every factor gets an index, and so does every pair unless they are many."""
        factors = self.dataset.groups
        varies = np.ptp(self.dataset.x, axis=0) > 0
        constant = {name for name, columns in factors.items() if not varies[list(columns)].any()}
        varying = [i for i, name in enumerate(factors) if name not in constant]
        warnings = []
        with_pairs = self.options.order == 2
        if self.options.order is None and len(factors) > _MAX_FACTORS_PAIRED:
            warnings.append("So many pairs would take long and are left out. Use --order 2.")
        elif self.options.order is None:
            with_pairs = self.has_rows_for_pairs()
        pairs = tuple(combinations(varying, 2)) if with_pairs else ()
        decomposition = Decomposition(tuple(factors.values()), pairs)
        return Layout(list(factors), decomposition, constant, warnings)

    def has_rows_for_pairs(self) -> bool:
        return self.dataset.cluster_count >= self.clusters_for_pairs

    def shapley_sampling(self, factors: int) -> tuple[int, int]:
        """For too many factors to take every order: the batches, and the orders in each."""
        return 4, 12

    def fit_summary(self, output: str) -> FitSummary | None:
        """Of the model that the method has fitted to this output, if it fits one."""
        return None

    def analysed(self, output: str) -> Float64[np.ndarray, " n"]:
        """The output with the tail's sign, or the indicator of breaking its limit."""
        return self.dataset.analysed_values(output, self.dataset.y(output), self.options.sign)

    def splits(self, default: int, most: float = math.inf) -> int:
        """How many pairs of half-samples to take: half the replicates that the user asked for."""
        if self.options.replicates is None:
            return default
        return int(min(math.ceil(self.options.replicates / 2), most))


def normal_null(
    stderr: Float64[np.ndarray, " factors"], degrees_of_freedom: int, level: float
) -> Float64[np.ndarray, "draws factors"]:
    """What indices of zero would read, given their standard errors. It stands for permutations."""
    normal = NormalDist()
    students_widening = quantile_for(level, degrees_of_freedom) / normal.inv_cdf((1 + level) / 2)
    return students_widening * np.outer([normal.inv_cdf(u) for u in _NULL_LEVELS], stderr)
