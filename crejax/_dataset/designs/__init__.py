"""Recognising how the rows of a table were chosen, from its inputs alone.

Each finder returns a `Design`, or None if the rows are not of its kind. The finders' thresholds
are judgement: they trade missing a design against mistaking a random table for one.
`benchmarks/designs.py` measures both, in its sections `trust`, `mistaken` and `chains`.
"""

import numpy as np

from crejax._dataset.designs import derived, factorials, one_at_a_time, repeats, sequences, serial
from crejax._dataset.designs.design import Design, Points, Support

# The first match wins, so a specific design comes before a general one that it would also match.
FINDERS = (
    one_at_a_time.saltelli,
    one_at_a_time.morris,
    one_at_a_time.sweeps,
    factorials.factorial,
    derived.with_derived_columns,
    one_at_a_time.shuffled_blocks,
    repeats.repeated_runs,
    sequences.efast,
    sequences.low_discrepancy,
)


def find_design(points: Points, cluster_column: tuple[str, np.ndarray] | None = None) -> Design:
    """The design of these rows, which is random rows if no finder recognises them.

    `cluster_column` is the name and the values of a column that says which rows are one cluster.
    """
    if cluster_column and (design := repeats.by_column(points, *cluster_column)):
        return design
    design = next(filter(None, (find(points) for find in FINDERS)), Design())
    if design.support is Support.SOUND and design.admits_distributions:
        return serial.with_serial_dependence(points, design)
    return design
