"""How the rows of a table were chosen. Each finder gives a `Design`, or None."""

import numpy as np
from jaxtyping import Int

from crejax._dataset.designs import factorials, one_at_a_time, repeats, sequences
from crejax._dataset.designs.design import Design, Points

FINDERS = (
    one_at_a_time.saltelli,
    one_at_a_time.morris,
    one_at_a_time.sweeps,
    factorials.factorial,
    one_at_a_time.in_any_order,
    repeats.repeated_draws,
    sequences.fast_curves,
    sequences.even_sequence,
)


def find_design(points: Points, unit: tuple[str, Int[np.ndarray, " n"]] | None = None) -> Design:
    """`unit` is the name and the values of a column that says which rows are one draw."""
    design = repeats.by_column(points, *unit) if unit else None
    return design or next(filter(None, (find(points) for find in FINDERS)), Design())
