import json
import math

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import crejax
from crejax._errors import InputError

KEY = jax.random.key(0)
NORMALS = {"a": stats.norm(), "b": stats.norm(10, 1)}


def linear(x):
    return x @ np.array([4.0, 3.0])


def quick(model=linear, inputs=NORMALS, **options):
    """One size and one set of options for most tests, so that they share a compilation."""
    options = {"samples": 8192, "intervals": False, "order": 1, "key": KEY} | options
    if options["samples"] == 8192:  # These are tests of bins and of further runs.
        options["surrogate"] = False
    return crejax.analyze_model(model, inputs, **options).to_dict()


def values(entries):
    return [entry["value"] if isinstance(entry, dict) else entry for entry in entries.values()]


@pytest.mark.filterwarnings("error::crejax.CrejaxWarning")
@pytest.mark.slow
def test_the_bearing_with_every_default():
    case = crejax.cases.bearing
    analysis = crejax.analyze_model(case.model, case.inputs, key=KEY)
    record = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    output, sizes = record["outputs"]["y"], record["sizes"]
    assert values(output["first"]) == pytest.approx([0.3061, 0.2049, 0.0215, 0.0474], abs=0.005)
    assert values(output["total"]) == pytest.approx([0.7035, 0.5874, 0.1978, 0.2997], abs=0.015)
    sobol_totals = values(output["measures"]["sobol_total"])
    assert sobol_totals == pytest.approx([0.4636, 0.3991, 0.0445, 0.0959], abs=0.01)
    relative = [sizes[name]["relative"] for name in case.inputs]
    assert relative == pytest.approx([0.03474, 0.09634, 0.03226, 0.04712], rel=1e-3)
    assert sizes["y"]["cre"] == pytest.approx(0.0065371, rel=0.005)
    assert f"{record['model']['runs']:,}" in str(analysis)


@pytest.mark.parametrize(("totals", "most"), [(False, 8192), (True, 8192 * 3.5)])
def test_every_run_is_counted(totals, most):
    batches = []

    def model(x):
        batches.append(len(x))
        return linear(x)

    record = quick(model, totals=totals, batch_size=1000)
    assert record["model"] == {"runs": sum(batches), "sampling": "sobol", "samples": 8192}
    assert sum(batches) <= most
    assert max(batches) <= 1000
    assert ("total" in record["outputs"]["y"]) == totals


@pytest.mark.parametrize("sampling", ["sobol", "lhs", "random"])
def test_it_equals_sampling_running_and_analysing_by_hand(sampling):
    table = crejax.sample(NORMALS, 8192, key=KEY, sampling=sampling)
    table["y"] = linear(np.column_stack(list(table.values())))
    by_hand = crejax.analyze(table, "y", intervals=False, order=1, surrogate=False).to_dict()
    assert quick(sampling=sampling)["outputs"]["y"]["first"] == by_hand["outputs"]["y"]["first"]


def test_the_key_decides_the_result():
    assert quick() == quick(key=jax.random.PRNGKey(0)) != quick(key=jax.random.key(1))


def test_a_mean_of_zero_has_no_relative_uncertainty():
    sizes = quick()["sizes"]
    assert sizes["a"]["relative"] is None
    assert sizes["b"] == pytest.approx(
        {
            "variance": 1,
            "differential_entropy": math.log(2 * math.pi * math.e) / 2,
            "cre": 0.9031973,
            "relative": 0.09031973,
        },
        rel=1e-5,
    )


def test_the_lower_tail_is_the_upper_tail_of_the_negative():
    inputs = {"a": stats.expon(), "b": stats.uniform()}
    lower, negated = quick(inputs=inputs, tail="lower"), quick(lambda x: -linear(x), inputs)
    for field in ("first", "total"):
        estimated, expected = (values(entry["outputs"]["y"][field]) for entry in (lower, negated))
        assert estimated == pytest.approx(expected)
    assert lower["sizes"]["a"]["cre"] == pytest.approx(math.pi**2 / 6 - 1, rel=1e-4)


def test_an_equinox_module_with_several_outputs_and_an_offset():
    class Outputs(eqx.Module):
        weights: jax.Array

        def __call__(self, x):
            return 1e9 + x @ self.weights

    model = Outputs(jax.numpy.array([[4.0, 0.0], [3.0, 1.0]]))
    outputs = quick(model, output_names=["sum", "second"])["outputs"]
    assert values(outputs["sum"]["first"]) == pytest.approx([0.4, 0.2], abs=0.02)
    assert values(outputs["sum"]["total"]) == pytest.approx([0.8, 0.6], abs=0.01)
    assert values(outputs["second"]["total"]) == pytest.approx([0, 1], abs=0.01)


def test_failed_runs_are_counted_and_traced_to_an_input():
    with pytest.warns(crejax.CrejaxWarning) as caught:
        record = quick(lambda x: np.where(x[:, 1] > 10, np.nan, linear(x)))
    assert (record["rows"], record["dropped"]) == (4096, 4096)
    assert any("depend on 'b'" in str(warning.message) for warning in caught)
    left = 3**2 * (1 - 2 / math.pi)  # the variance of half a normal
    sobol_totals = values(record["outputs"]["y"]["measures"]["sobol_total"])
    assert sobol_totals == pytest.approx([16 / (16 + left), left / (16 + left)], abs=0.03)


@pytest.mark.filterwarnings("error::crejax.CrejaxWarning")
def test_discrete_inputs_and_an_input_named_y():
    record = quick(lambda x: x[:, 0], {"y": stats.randint(0, 3), "z": stats.bernoulli(0.3)})
    assert values(record["outputs"]["output"]["first"]) == pytest.approx([1, 0], abs=0.01)
    assert record["sizes"]["z"]["differential_entropy"] is None


def test_few_samples_leave_the_totals_out():
    with pytest.warns(crejax.CrejaxWarning) as caught:
        record = quick(samples=200, surrogate=False)
    assert any("Total effects need" in str(warning.message) for warning in caught)
    assert record["model"]["runs"] == 200


def test_total_effects_from_a_table_through_a_surrogate():
    rng = np.random.default_rng(0)
    load, hard = rng.normal(size=1500), rng.random(1500) < 0.5
    table = {"load": load, "steel": np.where(hard, "hard", "soft"), "wear": load + 2 * hard}
    surrogate = crejax.Surrogate.fit(table, "wear", key=KEY)
    output = quick(surrogate, surrogate.inputs)["outputs"]["wear"]
    expected = np.array([0.9031973, math.log(2)]) / float(crejax.cre(table["wear"]))
    assert values(output["total"]) == pytest.approx(expected, abs=0.03)
    assert sorted(output["given"]["inputs"]["steel"]["at"]) == ["hard", "soft"]
    with pytest.raises(InputError, match="order"):
        quick(surrogate, dict(reversed(surrogate.inputs.items())))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"samples": 1}, "samples"),
        ({"tial": "lower"}, "Did you mean 'tail'"),
        ({"tail": "left"}, "tail"),
        ({"seed": 1}, "key"),
        ({"groups": {"g": ["a", "c"]}}, "'c'"),
        ({"output_names": "a"}, "own name"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, cause):
    calls = []
    with pytest.raises(InputError, match=cause):
        quick(calls.append, **options)
    assert not calls


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (lambda x: np.full(len(x), np.nan), {}, "All 8,192 runs"),
        (lambda x: np.ones(len(x)), {}, "constant"),
        (linear, {"output_names": ["u", "v"]}, "one name for each output"),
    ],
)
def test_useless_outputs_are_explained(model, options, cause):
    with pytest.raises(InputError, match=cause):
        quick(model, **options)
