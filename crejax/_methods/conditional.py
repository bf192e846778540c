"""A NumPy function's closed indices and their errors, by the nested sample of `_integration`."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, UInt32

from crejax._distributions.joint import JointDistribution
from crejax._inference.estimates import Estimates
from crejax._integration.conditional import NEGLIGIBLE_TOTAL, Function, Sizes, trial_runs
from crejax._integration.proposal import POINT_BITS, ROUNDS, Proposal, normal_points
from crejax._kernels.padding import power_of_two_below
from crejax._measures.decomposition import Decomposition
from crejax._measures.discrete import cre_with_halves, variance_with_halves
from crejax._measures.entropy import sample_cre

Run = Callable[[Float64[np.ndarray, "n d"]], Float64[np.ndarray, "n outputs"]]
Columns = tuple[int, ...]

# The number of blocks for each set. Their spread gives the set's error.
BLOCKS = 8
# The fewest runs for a factor or a pair. With fewer, the bias of the small blocks shows.
_MIN_RUNS_PER_SET = 2**10
# The error that the blocks have in common, such as from their limited reach into the tails.
_RESOLUTION = 3e-4
# The correction for the blocks' bias may be off by this share of itself.
_ERROR_OF_CORRECTION = 0.3
# A set's blocks have missed part of the output if their CRE falls short of a plain sample's by this
# many standard errors plus this share.
_CLEAR_GAP = 2.5
_MIN_MISSED = 0.02
# The trial runs are sized for at least this many inputs, since they also have to find rare regimes.
_MIN_INPUTS_FOR_TRIALS = 16
# A pilot sample, which says how much each factor matters, takes 1/16 of the runs.
_PARTS_FOR_PILOT = 16
# A total effect is integrated over points along its input. A pilot sample of 256 such points, at 8
# settings of the other inputs, finds how few keep the integral's bias under `_LINE_BIAS`.
_LINE_PROBE = (256, 8)
_LINE_BIAS = 0.003
_MIN_LINE = 16
_MEASURES = (cre_with_halves, variance_with_halves)
# More runs for one set would take much memory, and resolve nothing more.
_MAX_RUNS_PER_SET = 2**20


class Closed(NamedTuple):
    """For each block of a set, the `whole` uncertainty and what is `left` given the set.

    The axis "figures" holds the CRE corrected for bias and the CRE as sampled. For the complement
    of a set, the same two follow for the variance.
    """

    whole: Float64[np.ndarray, "blocks figures outputs"]
    left: Float64[np.ndarray, "blocks figures outputs"]
    runs: int
    # The share of the CRE that the blocks miss, as `checked_against` finds.
    missed: Float64[np.ndarray, " outputs"] | float = 0.0

    def checked_against(self, plain: Float64[np.ndarray, "parts outputs"]) -> "Closed":
        """Set `missed` where the blocks' CRE is clearly below that of a plain sample.

        `plain` holds the CRE of each part of that sample. The blocks' few points along an input can
        miss a narrow regime, and their spread then does not show it.
        """
        own = self.whole[:, 0]
        stderr = np.hypot(*(each.std(axis=0, ddof=1) / len(each) ** 0.5 for each in (own, plain)))
        cre = plain.mean(axis=0)
        gap = cre - own.mean(axis=0)
        is_clear = gap > _CLEAR_GAP * stderr + _MIN_MISSED * cre
        return self._replace(missed=np.divide(gap, cre, out=np.zeros_like(gap), where=is_clear))

    @property
    def shares(self) -> Float64[np.ndarray, "figures outputs"]:
        """The closed index by each figure."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return 1 - self.left.mean(axis=0) / self.whole.mean(axis=0)

    @property
    def sobol(self) -> Float64[np.ndarray, " outputs"]:
        return self.shares[2]

    @property
    def deviations(self) -> Float64[np.ndarray, "blocks outputs"]:
        """Each block's deviation from the CRE index, linearised."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return (((1 - self.shares) * self.whole - self.left) / self.whole.mean(axis=0))[:, 0]


class Ranking(NamedTuple):
    """The estimates for each output, and the complement of each factor if the same runs give it."""

    estimates: list[Estimates]
    of_rest: dict[Columns, Closed]


class NestedSample:
    """Draws nested samples of a function, once trial runs have found its tails."""

    def __init__(
        self,
        function: Function,
        proposal: Proposal,
        rng: np.random.Generator,
        plain: Float64[np.ndarray, "n outputs"] | None = None,
    ) -> None:
        """`plain` holds the outputs of a plain sample, against which the blocks are checked."""
        self._plain_cres = None
        if plain is not None:
            parts = np.array_split(plain, BLOCKS)
            self._plain_cres = np.array([list(map(sample_cre, part.T)) for part in parts])
        self._function = function
        self._proposal = proposal
        self._rng = rng
        self._d = proposal.centres.shape[1]

    def given(self, columns: Columns, runs: int, blocks: int = BLOCKS) -> Closed:
        """The sample given `columns`, from at most `runs` runs. Failed runs are left out."""
        return self._sampled(columns, runs, blocks, (True,))[0]

    def given_all_but(self, columns: Columns, runs: int, blocks: int = BLOCKS) -> Closed:
        return self._sampled(columns, runs, blocks, (False,))[0]

    def ranking(self, decomposition: Decomposition, runs: int, *, with_rest: bool) -> Ranking:
        """The CRE and the closed indices of `decomposition.sets`, from at most `runs` runs.

        An index's error grows with its inputs' total effects, so runs are allotted by total effect.
        Single factors use its square root, since a weak input with a long tail needs more runs.
        """
        factors, pairs = decomposition
        is_independent = self._function.correlation is None
        sides = (True, False) if is_independent else (True,)
        pilot_runs = power_of_two_below(
            max(runs // (_PARTS_FOR_PILOT * len(factors)), _MIN_RUNS_PER_SET)
        )
        samples = {
            columns: self._sampled(columns, pilot_runs, BLOCKS, sides) for columns in factors
        }
        # An input that depends on others can matter whatever its total effect.
        totals = np.ones(len(factors))
        if is_independent:
            totals = np.nan_to_num([1 - samples[c][1].shares[0] for c in factors]).max(axis=1)
        missed = np.array([np.max(samples[columns][0].missed) for columns in factors])
        totals = np.maximum(totals, missed)
        matters = totals > NEGLIGIBLE_TOTAL
        weights = {factors[i]: totals[i] ** 0.5 for i in np.flatnonzero(matters)}
        of_pairs = {
            factors[i] + factors[j]: np.hypot(totals[i], totals[j])
            for i, j in pairs
            if matters[i] and matters[j]
        }
        # The pairs together get no more runs than the factors.
        scale = min(sum(weights.values()) / (sum(of_pairs.values()) or 1), 1)
        weights |= {columns: scale * weight for columns, weight in of_pairs.items()}
        lines = {}
        if with_rest and is_independent and not self._function.is_noisy:
            singles = [i for i in np.flatnonzero(matters) if len(factors[i]) == 1]
            lines = {factors[i]: self._points_on_line(factors[i], totals[i]) for i in singles}
        left = runs - pilot_runs * len(factors) - math.prod(_LINE_PROBE) * len(lines)
        lines |= {factors[i]: _LINE_PROBE[0] for i in np.flatnonzero(missed)}
        for columns, count in _allotted(weights, left).items():
            if columns not in samples or count > pilot_runs:
                wanted = sides if with_rest and columns in samples else (True,)
                samples[columns] = self._sampled(
                    columns, count, BLOCKS, wanted, lines.get(columns, 0)
                )

        sampled = [columns for columns in decomposition.sets if columns in samples]
        estimates = estimates_of([samples[columns][0] for columns in sampled])
        estimates = [_with_all_pairs(each, decomposition, sampled, totals) for each in estimates]
        has_rest = with_rest and is_independent
        return Ranking(estimates, {c: samples[c][1] for c in factors} if has_rest else {})

    def _points_on_line(self, columns: Columns, total: float) -> int:
        """The fewest points along an input that keep the spread seen on a few fine lines.

        A response that oscillates needs many.
        """
        lists = map(normal_points, _LINE_PROBE, _shifts(self._rng, 2, self._d))
        block = self._function.block(self._proposal, np.isin(np.arange(self._d), columns), *lists)
        of_line, of_others = block.masses

        def spreads(points: int) -> Float64[np.ndarray, "2 outputs"]:
            count = len(of_line) // points
            parts = zip(np.split(block.y, count, axis=1), np.split(of_line, count), strict=True)
            lines = [
                block._replace(y=y, masses=(m / m.sum(), of_others)).transposed for y, m in parts
            ]
            figures = [[line.given_row(measure)[0] for measure in _MEASURES] for line in lines]
            return np.mean(figures, axis=0)

        # The input's rough share of the CRE and of the variance.
        shares = np.array([[total], [total**2]])
        points = len(of_line)
        fine = spreads(points)
        while (
            points > _MIN_LINE
            and (shares * np.abs(spreads(points // 2) - fine) <= _LINE_BIAS * fine).all()
        ):
            points //= 2
        return points

    def _sampled(
        self, columns: Columns, runs: int, blocks: int, sides: Sequence[bool], short: int = 0
    ) -> list[Closed]:
        """One `Closed` for each of `sides`: given `columns` if true, or else given the others.

        The columns get at least `short` points in each block, if the runs allow.
        """
        is_line = len(columns) == 1 and sides[0]
        sizes = Sizes.of(runs, blocks, is_line=is_line, least_short=short)
        first_shift, *shifts = _shifts(self._rng, 1 + blocks, self._d)
        in_short = np.isin(np.arange(self._d), columns)
        measures = _MEASURES[:1] if all(sides) else _MEASURES
        figures = []
        for short_list, shift in zip(sizes.short_lists(first_shift), shifts, strict=True):
            long = normal_points(sizes.long, shift)
            block = self._function.block(
                self._proposal, in_short, short_list, long, is_short_known=sides[0]
            )
            parts = [block.whole, *((block if s else block.transposed).given_row for s in sides)]
            figures.append([np.vstack([part(measure) for measure in measures]) for part in parts])
        whole, *left = np.swapaxes(figures, 0, 1)
        sets = [Closed(whole, each, math.prod(sizes)) for each in left]
        if self._plain_cres is None or blocks == 1:
            return sets
        return [closed.checked_against(self._plain_cres) for closed in sets]


def least_ranking_runs(decomposition: Decomposition) -> int:
    """The fewest runs that `ranking` needs for its pilot, its probes and all its sets."""
    for_probes = math.prod(_LINE_PROBE) * len(decomposition.factors)
    return 2 * _MIN_RUNS_PER_SET * len(decomposition.sets) + for_probes


def function_of(run: Run, joint: JointDistribution, *, is_noisy: bool = False) -> Function:
    return Function(lambda scores: joint.at_scores(scores.T), run, joint.correlation, is_noisy)


def proposal_for(function: Function, d: int, most_runs: int, rng: np.random.Generator) -> Proposal:
    """A proposal learnt from at most `most_runs` trial runs."""
    runs = trial_runs(max(d, _MIN_INPUTS_FOR_TRIALS), most_runs // ROUNDS)
    return function.proposal(_shifts(rng, ROUNDS, d), runs)


def estimates_of(sets: Sequence[Closed]) -> list[Estimates]:
    """For each output, its CRE and these closed indices. A single block gives no errors."""
    cres = np.array([closed.whole[:, 0] for closed in sets])
    blocks = cres.shape[1]
    by_block = np.average(cres, axis=0, weights=[closed.runs for closed in sets])
    value = np.vstack([by_block.mean(axis=0), *(closed.shares[0] for closed in sets)])
    deviations = np.array([by_block - value[0], *(closed.deviations for closed in sets)])
    errors = deviations / np.sqrt(blocks * max(blocks - 1, 1))
    corrections = np.vstack(
        [0 * value[0], *(closed.shares[0] - closed.shares[1] for closed in sets)]
    )
    missed = np.vstack([0 * value[0], *(closed.missed + 0 * value[0] for closed in sets)])
    shifts = np.stack([_ERROR_OF_CORRECTION * corrections, missed])
    shifts = np.concatenate([shifts, -shifts])
    return [
        Estimates(value[:, i], errors[..., i].T, shifts[None, ..., i], _RESOLUTION)
        for i in range(value.shape[1])
    ]


def _with_all_pairs(
    estimates: Estimates,
    decomposition: Decomposition,
    sampled: Sequence[Columns],
    totals: Float64[np.ndarray, " factors"],
) -> Estimates:
    """Add the pairs that got no runs: no interaction, to within the smaller total effect."""
    positions = {columns: 1 + at for at, columns in enumerate(sampled)}
    sums = np.zeros((1 + len(sampled), 1 + len(decomposition.sets)))
    sums[0, 0] = 1
    bounds = np.zeros(sums.shape[1])
    for at, columns in enumerate(decomposition.sets, 1):
        if columns in positions:
            sums[positions[columns], at] = 1
        else:
            pair = np.array(decomposition.pairs[at - decomposition.at_pairs.start])
            sums[1 + pair, at] = 1
            bounds[at] = max(totals[pair].min(), 0)
    estimates = estimates.map(lambda part: part @ sums)
    # The pairs' bias bounds are alternatives, so that the remainder is not widened by their sum.
    of_pairs = np.diag(bounds)[bounds > 0]
    shifts = np.vstack([estimates.shifts[0], of_pairs, -of_pairs])
    return estimates._replace(shifts=shifts[None])


def _allotted(weights: dict[Columns, float], runs: int) -> dict[Columns, int]:
    """Powers of two that sum to at most `runs`, nearly in proportion to the weights."""
    counts = np.full(len(weights), _MIN_RUNS_PER_SET)
    shares = np.array(list(weights.values()))
    while (can_double := (counts <= runs - counts.sum()) & (counts < _MAX_RUNS_PER_SET)).any():
        counts[np.argmax(can_double * shares / counts)] *= 2
    return dict(zip(weights, counts.tolist(), strict=True))


def _shifts(rng: np.random.Generator, count: int, d: int) -> UInt32[np.ndarray, "count d+1"]:
    return rng.integers(2**POINT_BITS, size=(count, d + 1), dtype=np.uint32)
