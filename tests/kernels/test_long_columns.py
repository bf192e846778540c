"""The forms that a CPU uses only on long tables, against the oracle and on both sides of limits."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crejax
from crejax._kernels import binning
from crejax._kernels.binning import Binning, Cuts, binner
from crejax._kernels.cpu import bucket_selection
from crejax._kernels.cpu.cell_sums import sum_one_grid
from crejax._kernels.cpu.counting import MIN_ROWS_TO_UNROLL, histogram
from crejax._kernels.ordering import sort_keys
from crejax._kernels.programs import as_program
from tests import oracle

N = 70_003
BINS = (150, 37)
MARK = 2**15  # is added to the bins that come from the fallback


@pytest.fixture(autouse=True)
def shorter_columns(monkeypatch, on_cpu):
    """The oracle is slow, so the buckets are used on shorter columns than usual."""
    monkeypatch.setattr(bucket_selection, "_MIN_ROWS", N)


def bins_of(values, where):
    binnings = [Binning(N, "even", bins) for bins in BINS]
    rows = None
    if where is not None:
        rows = where.sum(dtype=jnp.uint32)
        binnings = [cut.following(lambda _, cut=cut: cut.number) for cut in binnings]
    return binner(Cuts.of(binnings, rows), N, "u2", where, reused=True)(sort_keys(values))


@jax.jit
def bins_and_route(values, where):
    """The bins, and whether they came from the fallback."""

    def marked(keys, where, edges_below, bin_of_rank, fallback, limit):
        def with_mark():
            return fallback().at[0].add(MARK)

        return bucket_selection.bins_by_buckets(
            keys, where, edges_below, bin_of_rank, with_mark, limit=limit
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(binning, "bins_by_buckets", marked)
        bins = bins_of(values, where)
    return bins & (MARK - 1), bins[0, 0] >= MARK


def check(values, where=None):
    """Compare the bins with the oracle's, and return whether the fallback gave them."""
    with jax.enable_x64(True):
        actual, fell_back = jax.device_get(bins_and_route(values, where))
    chosen = slice(None) if where is None else where
    rows = len(values[chosen])
    for of_cut, bins in zip(actual, BINS, strict=True):
        expected = oracle.bins_of(values[chosen], np.arange(rows) * min(bins, rows) // rows)
        assert np.array_equal(of_cut[chosen], expected)
    return bool(fell_back)


def smooth_columns(rng):
    normal = rng.standard_normal(N)
    yield normal
    yield np.sort(normal)[::-1]
    yield rng.random(N)
    yield rng.standard_cauchy(N)
    yield -np.exp(8 * normal)
    yield 1000 + normal
    yield normal.round(4)  # Light ties straddle the edges, and zero has both signs.
    yield np.concatenate([[0.5, np.inf, -np.inf, 1e38], normal[4:]])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_smooth_columns_of_any_scale_and_tail_need_no_fallback(dtype):
    for values in smooth_columns(np.random.default_rng(0)):
        assert not check(values.astype(dtype))


def test_ties_from_none_to_a_constant():
    rng = np.random.default_rng(1)
    levels = [1, 2, 37, 38, 150, 151, 186, 187, 188, 1000, 1500, 2000, 3000, 10_000]
    routes = [check(rng.integers(count, size=N).astype("f4")) for count in levels]
    assert routes[0] and not routes[-1]


def test_ties_that_the_sample_cannot_see():
    """In a cycle of values no row repeats the one before, so the counts must decide."""
    cycles = [2, 37, 38, 149, 151, 186, 187, 188, 1001, 1499, 1999, 3001]
    routes = [check((np.arange(N) % count).astype("f4")) for count in cycles]
    assert routes[0] and not routes[-1]


def test_an_atom_or_a_tight_cluster_of_any_size():
    rng = np.random.default_rng(2)
    routes = set()
    for rows in (100, 300, 450, 500, 600, 30_000):
        for width in (0, 1e-6):
            values = rng.standard_normal(N)
            values[:rows] = 0.5 + width * values[:rows]
            routes.add(check(rng.permutation(values).astype("f4")))
    assert routes == {False, True}


def test_two_modes_at_any_distance():
    rng = np.random.default_rng(9)
    normal, upper = rng.standard_normal(N), rng.random(N) < 0.5
    routes = [check((normal + gap * upper).astype("f4")) for gap in (3, 10, 30, 1000)]
    assert routes[-1] and not routes[0]


def test_a_sample_that_misleads_changes_no_bin():
    values = np.random.default_rng(3).standard_normal(N).astype("f4")
    values[:: N // bucket_selection._SAMPLE_ROWS | 1] *= 1e-3
    assert check(values)


@pytest.mark.parametrize("dtype", ["i4", "u8"])
def test_integers_over_their_whole_range_and_at_its_ends(dtype):
    rng = np.random.default_rng(4)
    limits = np.iinfo(dtype)
    ranks = rng.permutation(N).astype(dtype)
    assert not check(rng.integers(limits.min, limits.max, N, dtype))
    assert not check(limits.min + ranks)
    assert not check(limits.max - ranks // 2)
    assert check(limits.max - ranks % 3)


def test_rows_that_are_not_chosen_do_not_count():
    rng = np.random.default_rng(5)
    normal = rng.standard_normal(N).astype("f4")
    routes = []
    for share in (1, 0.9, 0.3, 0.01, 0.002):
        where = rng.random(N) < share
        routes += [check(np.where(where, normal, rest), where) for rest in (np.nan, 0.25, normal)]
    assert routes == [False] * 12 + [True] * 3
    assert check(normal.round(1), normal > 0)
    assert check(normal, np.arange(N) % 5 == 1)  # The sample holds no chosen row.


@pytest.mark.slow
def test_indices_under_vmap_on_a_mesh_with_a_column_for_each_route():
    rng = np.random.default_rng(6)
    x = rng.standard_normal((2, N, 3)).astype("f4")
    x[0, :, 1] = x[0, :, 1].round(1)
    y = np.exp(x[..., 0] * x[..., 1] / 4) + x[..., 2]
    x[1, 7, 0] = np.nan
    mesh = jax.make_mesh((2,), ("work",), devices=jax.devices("cpu")[:2])
    result = jax.jit(jax.vmap(partial(crejax.indices, order=2, mesh=mesh)))(x, y)
    first, pair = oracle.indices(x[0], y[0], crejax.Debiased())
    assert np.asarray(result.first)[0] == pytest.approx(first, abs=1e-5)
    assert np.asarray(result.pair)[0] == pytest.approx(pair, abs=1e-5)
    assert np.isnan(result.first).tolist() == [[False] * 3, [True, False, False]]


@pytest.mark.parametrize("outputs", [1, 8])
def test_long_sums_keep_the_digits_of_float32(outputs):
    rng = np.random.default_rng(8)
    x = rng.standard_normal((65_000, 2)).astype("f4")
    y = (np.exp(x[:, :1] / 2) + rng.standard_normal((len(x), outputs))).astype("f4")
    result = crejax.indices(x, y, order=1)
    last = y[:, -1].astype(float)
    first = [oracle.closed_index(x, last, (j,), crejax.Debiased()) for j in range(2)]
    assert float(result.cre[-1]) == pytest.approx(oracle.cell_cre(last, True), rel=2e-6)
    assert np.asarray(result.first)[-1] == pytest.approx(first, abs=2e-6)


def test_inside_a_callers_shard_map():
    values = np.random.default_rng(7).standard_normal((2, N)).astype("f4")
    values[1] = values[1].round(1)
    mesh = jax.make_mesh(
        (2,), ("tables",), axis_types=(jax.sharding.AxisType.Auto,), devices=jax.devices("cpu")[:2]
    )
    program = jax.shard_map(
        lambda own: as_program(bins_of, own[0], own[0] > -1)[:1],
        mesh=mesh,
        in_specs=jax.P("tables"),
        out_specs=jax.P("tables"),
    )
    for actual, column in zip(np.asarray(jax.jit(program)(values)), values, strict=True):
        chosen = column[column > -1]
        ranks = np.arange(len(chosen)) * BINS[0] // len(chosen)
        assert np.array_equal(actual[column > -1], oracle.bins_of(chosen, ranks))


@pytest.mark.parametrize(
    ("rows", "bins", "reused", "traced"),
    [(N, 150, True, True), (N - 1, 150, True, False), (N, 5000, True, False), (N, 9, False, False)],
)
def test_the_buckets_are_compiled_only_where_they_can_pay(rows, bins, reused, traced, monkeypatch):
    calls = []
    monkeypatch.setattr(binning, "bins_by_buckets", lambda *a, limit: calls.append(a) or a[-1]())
    cuts = Cuts.of([Binning(rows, "even", bins)])
    jax.eval_shape(lambda keys: binner(cuts, rows, "u2", None, reused)(keys), np.zeros(rows, "u4"))
    assert bool(calls) == traced


@pytest.mark.parametrize("n", [MIN_ROWS_TO_UNROLL, MIN_ROWS_TO_UNROLL + 3])
def test_unrolled_loops_visit_every_row_once(n, x64):
    rng = np.random.default_rng(8)
    cell = rng.integers(3, size=n).astype("u1")  # Neighbours often share a cell.
    where = rng.random(n) < 0.9
    counts = jax.jit(lambda: histogram(jnp.asarray(cell), 3, jnp.asarray(where)))()
    assert np.array_equal(counts, np.bincount(cell[where]))

    values, of_cell, of_rank = rng.random(n), rng.random(3), rng.random(n + 1)
    order = rng.permutation(n).astype("u4")
    members = [values[cell[order] == number] for number in range(3)]
    expected = sum(own @ (of_cell[i] - of_rank[1 : len(own) + 1]) for i, own in enumerate(members))
    actual = jax.jit(sum_one_grid)(values, order, cell, of_cell, of_rank)
    assert float(actual) == pytest.approx(expected, abs=1e-8)
