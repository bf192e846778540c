"""Recognising how the rows of a table were chosen, from its inputs alone.

Each finder returns a `Design`, or None if the rows are not of its kind. The finders' thresholds
are judgement: they trade missing a design against mistaking a random table for one.
`benchmarks/designs.py` measures both, in its sections `trust`, `mistaken` and `chains`.
"""

import numpy as np

from crejax._dataset.designs import factorials, one_at_a_time, repeats, sequences, serial
from crejax._dataset.designs.design import Design, Points, Support
from crejax._dataset.designs.extra_columns import named_as_inputs, with_extra_columns

# Columns beside a design are set aside only if the remaining ones tell this share of the rows
# apart. Among rows that otherwise repeat, a time or a count may be the input that was varied.
_MIN_DISTINCT_SHARE = 0.6


def _in_fewer_columns(points: Points) -> Design | None:
    """A design that shows only without the columns that are named or look like a run's records."""
    levels = points.levels[points.varying]
    most_levels = 2 * np.median(levels) if len(levels) else 0
    candidates = (
        (
            named_as_inputs(points),
            (
                one_at_a_time.sweeps,
                factorials.factorial,
                one_at_a_time.shuffled_blocks,
                sequences.efast,
            ),
        ),
        (
            [j for j in points.varying if points.levels[j] <= most_levels],
            (one_at_a_time.shuffled_blocks,),
        ),
    )
    for base, finders in candidates:
        if not 1 < len(base) < len(points.varying):
            continue
        design = next(filter(None, (find(points.only(base)) for find in finders)), None)
        if design and not design.logged and _tell_rows_apart(points, base):
            return with_extra_columns(design, points, base)
    return None


def _tell_rows_apart(points: Points, columns: list[int]) -> bool:
    return len(np.unique(points.hashes(columns))) > _MIN_DISTINCT_SHARE * len(points.x)


# The first match wins, so a specific design comes before a general one that it would also match.
FINDERS = (
    one_at_a_time.saltelli,
    one_at_a_time.morris,
    one_at_a_time.sweeps,
    factorials.factorial,
    one_at_a_time.morris_with_gaps,
    one_at_a_time.shuffled_blocks,
    _in_fewer_columns,
    repeats.repeated_runs,
    sequences.efast,
    sequences.low_discrepancy,
)


def find_design(
    points: Points, cluster_column: tuple[str, np.ndarray] | None = None, *, is_final: bool = False
) -> Design:
    """The design of these rows, which is random rows if no finder recognises them.

    `cluster_column` is the name and the values of a column that says which rows are one cluster.
    `is_final` says that no column will be left out, which rules out a grid beside a logged one.
    """
    if cluster_column and (design := repeats.by_column(points, *cluster_column)):
        return design
    designs = filter(None, (find(points) for find in FINDERS))
    usable = (each for each in designs if not (is_final and each.logged and each.levels_are_exact))
    design = next(usable, Design())
    if design.support is Support.SOUND and design.admits_distributions:
        return serial.with_serial_dependence(points, design)
    return design
