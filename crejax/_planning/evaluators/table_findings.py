"""Warnings that a plan on a fitted model rests on more than its rows can show."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from crejax._dataset.checks.distributions import check as check_distributions
from crejax._dataset.conditions import condition_findings
from crejax._distributions.corners import Corners
from crejax._distributions.empirical import stated_distributions
from crejax._distributions.marginals import Marginal
from crejax._errors import Finding, listed
from crejax._measures.entropy import sample_cre
from crejax._planning.evaluators.base import Adjustment
from crejax._planning.evaluators.table_distributions import TableInputs
from crejax._records.plan import RANGE_ENDS
from crejax._records.tail import Tail, sign_of
from crejax._running.limits import Limit
from crejax._surrogate.population import Population
from crejax._surrogate.table import MIN_TRAINING_ROWS, TableOutput, few_levels_sentence

# A table says little about a probability at which it expects fewer rows than this.
_MIN_ROWS_IN_A_TAIL = 5
# A new mean further out than this share of the rows has much of its spread beyond them all.
_TYPICAL_ROWS = 0.9
_CORNER_REACH = 0.05  # Of the rows' range. Random rows stop this short of a uniform input's ends.
# A surrogate's CRE may differ from its table's by a fixed share, plus an allowance for the table's
# sampling error that falls with the root of its rows. Tighter values would warn of harmless gaps.
_CRE_TOLERANCE = 0.05
_CRE_SAMPLING_TOLERANCE = 1.5


def about_fits(
    outputs: Sequence[TableOutput],
    inputs: TableInputs,
    tail: Tail,
    cres: Mapping[str, float],
    corners: Corners,
) -> list[Finding]:
    """The tables' own warnings, and one for each fit that does not reproduce its table's CRE."""
    sentences = [sentence for table, _ in outputs for sentence in table.warnings]
    # Corners at the table's own values need no guess between those values, so that warning goes.
    # A saved surrogate keeps its warnings only as text, which is why it is found by its sentence.
    table_rows = outputs[0][0].model.dataset.values
    as_in_table = [
        marginal.name
        for marginal, i, levels in sorted(zip(*corners, strict=True), key=lambda each: each[1])
        if marginal.labels is None and np.isin(levels, table_rows[:, i]).all()
    ]
    sentences = [each for each in sentences if each != few_levels_sentence(as_in_table)]
    rows = len(inputs.population.rows)
    tolerance = _CRE_TOLERANCE + _CRE_SAMPLING_TOLERANCE / rows**0.5
    all_estimated = len(inputs.estimated) == len(inputs.given) and not corners.columns
    for (table, output), (name, cre) in zip(outputs, cres.items(), strict=True):
        table_cre = sample_cre(sign_of(tail) * table.model.successes.random_sample.y(output))
        if all_estimated and abs(cre - table_cre) > tolerance * table_cre:
            of_output = f" of {name!r}" if len(cres) > 1 else ""
            sentences.append(
                f"The surrogate puts today's CRE{of_output} at {cre:.4g}, and the table at "
                f"{table_cre:.4g}. It misses part of the output's distribution, such as a far "
                "tail or jumps, so take its predictions as rough."
            )
    stated = stated_distributions(inputs.given)
    if inputs.estimated and rows < MIN_TRAINING_ROWS:
        sentences.append(
            f"Only {rows} of the runs are a random sample, too few to show the distribution of "
            f"{listed(list(map(repr, inputs.estimated)))}. Give the inputs' distributions, with "
            "--distributions."
        )
    if stated is not None and rows >= MIN_TRAINING_ROWS:
        mismatches = check_distributions(replace(inputs.population.dataset, distributions=stated))
        sentences += [finding.sentence for finding in mismatches]
    return [Finding("surrogate", (), sentence) for sentence in dict.fromkeys(sentences)]


def about_limits(
    outputs: Sequence[TableOutput],
    limits: Mapping[str, Limit],
    probability: float,
    estimated: Sequence[str],
) -> list[Finding]:
    """`estimated` names the continuous inputs whose distributions come from the table."""
    findings = []
    for (table, output), (name, limit) in zip(outputs, limits.items(), strict=True):
        low, high = np.quantile(table.model.y(output), [0, 1])
        if any(end is not None and not low <= end <= high for end in limit):
            sentence = (
                f"The limit {limit.text(name)} lies beyond all the runs, which give "
                f"{low:.4g} to {high:.4g}. The probability of breaking it rests on how the "
                "surrogate extrapolates: confirm the plan with runs near the limit."
            )
            findings.append(Finding("limit_beyond_runs", (name,), sentence))
    rows = len(outputs[0][0].population.rows)
    if estimated and probability * rows < _MIN_ROWS_IN_A_TAIL:
        sentence = (
            f"The distribution of {listed(list(map(repr, estimated)))} is taken from {rows:,} "
            "rows. A probability this small depends on tails that they cannot show, so the real "
            "one may be far higher. Give the inputs' distributions, with --distributions."
        )
        findings.append(Finding("unseen_tails", tuple(estimated), sentence))
    return findings


def about_corners(
    outputs: Sequence[TableOutput], limits: Mapping[str, Limit], corners: Corners
) -> list[Finding]:
    """Corners that the rows do not reach, and conditions in the table that are not corners."""
    dataset = outputs[0][0].model.dataset
    in_table = {
        output: limit
        for (table, output), limit in zip(outputs, limits.values(), strict=True)
        if table.model.dataset is dataset
    }
    conditions = condition_findings(dataset, in_table)
    findings = [each for each in conditions if not set(each.columns) <= set(corners.names)]
    for marginal, column, levels in zip(*corners, strict=True):
        low, high = np.quantile(dataset.values[:, column], [0, 1])
        reach = _CORNER_REACH * (high - low)
        if levels[0] < low - reach or levels[-1] > high + reach:
            sentence = (
                f"The corners of {marginal.name!r} run from {levels[0]:.6g} to {levels[-1]:.6g}, "
                f"and the rows cover only {low:.6g} to {high:.6g}. Outside them a surrogate can "
                "only guess: confirm the result with runs there."
            )
            findings.append(Finding("corner_beyond_rows", (marginal.name,), sentence))
    return findings


def about_moves(
    population: Population, marginals: Sequence[Marginal], adjustment: Adjustment
) -> list[Finding]:
    """Moves that take an input's central range past its rows, or break their dependence."""
    x = population.dataset.values
    findings = []
    for i in np.flatnonzero(adjustment.shift).tolist():
        marginal = marginals[i]
        low, high = adjustment.column(i, marginal.quantile(RANGE_ENDS), marginal.mean)
        least, greatest = np.quantile(x[:, i], [0, 1])
        if low < least if adjustment.shift[i] < 0 else high > greatest:
            sentence = (
                f"The move takes {marginal.name!r} to between {low:.6g} and {high:.6g}, and "
                f"the rows cover only {least:.6g} to {greatest:.6g}. Outside them a surrogate "
                "can only guess: confirm the result with runs there."
            )
            findings.append(Finding("move_beyond_rows", (marginal.name,), sentence))
    linked = list(map(population.dataset.names.index, population.linked))
    if not findings and adjustment.shift[linked].any():
        # Mahalanobis distances, of each row and of the new mean, from the rows' mean.
        rows = x[population.rows][:, linked]
        rows = rows - rows.mean(axis=0)
        points = np.vstack([rows, adjustment.shift[linked]]) / rows.std(axis=0)
        precision = np.linalg.pinv(points[:-1].T @ points[:-1])
        distances = ((points @ precision) * points).sum(axis=1)
        if distances[-1] > np.quantile(distances[:-1], _TYPICAL_ROWS):
            sentence = (
                f"In the rows {listed(list(map(repr, population.linked)))} vary together, and the "
                "move takes them to combinations outside those that the rows cover. There a "
                "surrogate can only guess: confirm the result with runs."
            )
            findings.append(Finding("move_beyond_rows", tuple(population.linked), sentence))
    return findings
