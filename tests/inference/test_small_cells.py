"""The bias of small cells, and how the intervals allow for it."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma

import crejax
from crejax._inference.small_cells import lost_in_cells
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")


@pytest.mark.parametrize(
    "shape", [np.positive, np.exp, lambda z: -np.exp(z), lambda z: 1.0 * (z > 4)]
)
def test_the_loss_is_the_mean_over_all_cells_of_a_size(shape):
    y = np.sort(shape(2 * np.random.default_rng(0).normal(size=600)))
    cre = oracle.cell_cre(y, True)
    above = np.arange(599, 0, -1)
    sizes = [5, 8, 40]

    def mean_cre(m):
        k = np.arange(1, m)[:, None]
        weights = k / m * (digamma(m) - digamma(k)) + (k == 1) / m
        return np.diff(y) @ (stats.hypergeom.pmf(k, 600, above, m) * weights).sum(axis=0)

    lost = lost_in_cells(np.append(y[::-1], np.zeros(9)), 600, np.array(sizes, float))
    assert lost == pytest.approx([cre - mean_cre(m) for m in sizes], abs=0.004 * cre)


def output(x, y, **options):
    result = crejax.analyze(x, y, order=2, replicates=128, surrogate=False, **options)
    return result.to_dict()["outputs"]["y"]


def test_inert_pairs_are_not_found_under_a_heavy_tail():
    rng = np.random.default_rng(0)
    lows = []
    for _ in range(8):
        pairs = output(rng.random((1000, 6)), rng.weibull(0.4, 1000), significance=False)["pairs"]
        lows += [(pair["value"], pair["low"]) for pair in pairs]
    values, lows = np.transpose(lows)
    assert values.mean() > 0.04  # The estimates are biased, and only the intervals allow for it.
    assert (lows > 0).mean() <= 0.05


@pytest.mark.parametrize("levels", [2, 3, 5])
def test_intervals_on_few_levels_stay_within_what_an_index_can_be(levels):
    x = np.array(list(itertools.product(range(levels), repeat=3)), float)
    result = output(x, 10 * x[:, 0] + x[:, 1])
    for entry in result["first"].values():
        assert entry["low"] <= entry["value"] <= entry["high"] <= 1 and entry["high"] >= 0
    assert result["first"]["x3"]["value"] < 0
    for pair in result["pairs"]:
        assert min(pair["value"], -1) <= pair["low"] and pair["high"] <= max(pair["value"], 1)
