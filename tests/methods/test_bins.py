"""Padding, threads and the host's tiles change no number, and another table compiles nothing."""

import jax
import numpy as np
import pytest

import crejax
from crejax._analysis.other_measures import other_measures
from crejax._inference import padded_table
from crejax._inference.bounds import with_coarse_grids
from crejax._kernels.padding import padded_size
from crejax._measures.decomposition import Decomposition
from tests import oracle, pure


def binned(x, y, order, splits=100, permutations=0, clusters=None, capacity=None):
    grids = crejax.Debiased()._grids(Decomposition.up_to(order, x.shape[1]).sets, len(x))
    grids = with_coarse_grids(grids) if splits else grids
    table = padded_table.PaddedTable(x, grids, (), clusters, padded_size(len(x), capacity), None)
    return table.cres(y, crejax.Debiased(), 0, splits, permutations, x.shape[1])


def table(rows, inputs):
    x = np.random.default_rng(rows).normal(size=(rows, inputs)).round(2)
    return x, np.exp(x[:, 0]) + x[:, 1] * x[:, -1]


@pytest.fixture
def compilations():
    """The programs that are lowered, whether or not a cache on disk then holds them."""
    seen = []

    def listen(event, _, **about):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(about)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
def test_the_intervals_are_those_of_bootstrap():
    x, y = pure.table(0)
    options = {"surrogate": False, "order": 2, "replicates": 64}
    [output] = (
        crejax.analyze(x.astype("f8"), y.astype("f8"), **options).to_dict()["outputs"].values()
    )
    pairs = sorted(output["pairs"], key=lambda pair: pair["inputs"])
    expected = pure.PURE["bootstrap"](x, y)
    for end, field, suffix in (
        ("estimate", "value", ""),
        ("low", "low", "_low"),
        ("high", "high", "_high"),
    ):
        indices = getattr(expected, end)
        flat = pure.flat(
            [indices.cre, indices.first, indices.pair[np.triu_indices(3, 1)], indices.remainder]
        )
        terms = [term[field] for term in (*output["first"].values(), *pairs)]
        assert [output["cre" + suffix], *terms, output["remainder" + suffix]] == pytest.approx(
            flat, abs=2e-5
        )


def test_more_grids_splits_and_permutations_than_one_call_has_room_for(monkeypatch):
    x, y = table(230, 12)
    whole = binned(x, y, 2, splits=600, permutations=70)
    sets = Decomposition.up_to(2, 12).sets
    expected = [oracle.closed_index(x, y, columns, crejax.Debiased()) for columns in sets]
    assert 1 - whole.conditional[: len(sets)] / whole.cre == pytest.approx(expected, abs=1e-10)
    assert (
        len(np.unique(whole.half_samples[0, :, -1])) > 590 and len(set(whole.permuted[:, -1])) == 70
    )

    monkeypatch.setattr(padded_table, "_MIN_WORK_PER_THREAD", 1)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(7), raising=False)
    shared = binned(x, y, 2, splits=600, permutations=70)
    assert np.array_equal(pure.flat(shared), pure.flat(whole))


def test_the_padded_size_changes_no_number(on_cpu):
    x, y = table(200, 3)
    for clusters in (None, np.arange(200, dtype="u4") // 3):
        small, large = (binned(x, y, 2, 100, 20, clusters, size) for size in (None, 1000))
        assert pure.flat(large) == pytest.approx(pure.flat(small), rel=1e-12)


def test_other_rows_inputs_orders_and_efforts_compile_nothing(compilations):
    jax.jit(lambda: 0)()
    assert compilations
    x, y = table(1000, 4)
    binned(x, y, 2, 500, 199)
    compilations.clear()
    for rows, inputs, order, splits, permutations in [(999, 4, 2, 500, 199), (62, 7, 1, 96, 0)]:
        x, y = table(rows, inputs)
        binned(x, y, order, splits, permutations, capacity=1000)
    assert not compilations


def test_the_other_measures_are_those_of_the_pure_functions(compilations):
    x, y = pure.table(1, decimals=1)
    wide, names = (x.astype("f8"), np.column_stack([-y, y]).astype("f8")), ["a", "b", "c"]
    for measure, values in other_measures(*wide, names, ())[1].items():
        assert list(values.values()) == pytest.approx(pure.PURE[measure](x, y).tolist(), abs=1e-5)
    compilations.clear()
    other_measures(wide[0][9:], wide[1][9:, :1], names, ())
    assert not compilations


def test_padded_sizes_are_few_and_waste_little():
    assert len({padded_size(rows) for rows in range(8, 2001)}) == 3
    assert all(rows <= padded_size(rows) <= 1.25 * rows for rows in range(2048, 10**7, 9973))
    assert padded_size(600, 10_000) == padded_size(10_000) > padded_size(600, 10**8)
