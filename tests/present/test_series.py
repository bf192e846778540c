import numpy as np
import pytest

from crejax._present.series import series_in


@pytest.mark.parametrize(
    ("names", "pattern", "positions"),
    [
        (["y1", "y2", "y10"], "y*", [1, 2, 10]),
        (["0", "0.5", "1e3"], "*", [0, 0.5, 1000]),
        (["CO2 at 0.5 h", "CO2 at 12 h"], "CO2 at * h", [0.5, 12]),
        (["day-1", "day-2"], "day-*", [1, 2]),
        (["x=-1", "x=0", "x=1e-3"], "x=*", [-1, 0, 0.001]),
        (["u_-2", "u_2"], "u_*", [-2, 2]),
        (["Q 2024-01-31", "Q 2024-02-01"], "Q *", np.array(["2024-01-31", "2024-02-01"], "M8[s]")),
    ],
)
def test_positions_are_read_from_names(names, pattern, positions):
    (series,) = series_in(names)
    assert (series.pattern, series.names) == (pattern, names)
    assert np.array_equal(series.positions, positions)


def test_quantities_are_kept_apart():
    names = [f"{stem}_{step}" for step in range(4) for stem in ("T1", "T2", "p")] + ["mass"]
    assert [series.pattern for series in series_in(names)] == ["T1_*", "T2_*", "p_*"]


@pytest.mark.parametrize(
    "names",
    [["mass", "cost"], ["y1", "y01"], ["y1"], ["y1e999", "y2"], ["2024-13-01", "2024-14-01"]],
)
def test_other_names_are_not_a_series(names):
    assert series_in(names) == []
