import pytest

from crejax._analysis.impossible import without_impossible_indices


def interval(value, low, high):
    return {"value": value, "low": low, "high": high}


def record_with(**fields):
    first = {"a": interval(0.6, 0.5, 0.7), "b": interval(0.1, 0.0, 0.2)}
    return {"first": first, "pairs": [], "ranking": ["a", "b"], "ties": [["a", "b"]]} | fields


@pytest.mark.parametrize(
    ("found", "shown"),
    [
        ((0.4, 0.3, 0.5), (0.4, 0.3, 0.5)),
        ((-0.01, 0.0, 0.02), (0.0, 0.0, 0.02)),
        ((1.02, 1.0, 1.0), (1.0, 1.0, 1.0)),
        ((1.2, 0.7, 1.0), (1.0, 0.7, 1.0)),
        ((0.2, 0.25, 0.5), (0.2, 0.2, 0.5)),
        ((1.4, 1.0, 1.0), (None, None, None)),
    ],
)
def test_a_total_lies_in_its_interval_and_between_0_and_1(found, shown):
    fields = ("total", "total_low", "total_high")
    record = record_with(**{field: {"a": end} for field, end in zip(fields, found, strict=True)})
    findings = without_impossible_indices(record, "y")
    assert tuple(record[field]["a"] for field in fields) == shown
    assert bool(findings) == (shown[0] is None)


def test_indices_far_above_1_are_left_out_and_named():
    measures = {"sobol": {"a": 1.099, "b": 1.01}, "mutual_information": {"a": 2.5}}
    record = record_with(measures=measures, shapley={"a": interval(1.01, 0.9, 1.0)})
    record["first"]["a"] = interval(1.3, 1.2, 1.3)
    [finding] = without_impossible_indices(record, "y")
    assert "the index of 'a' and the Sobol index of 'a' came out well above 1" in finding.sentence
    assert (record["ranking"], record["ties"]) == (["b"], [])
    assert measures == {"sobol": {"a": None, "b": 1.01}, "mutual_information": {"a": 2.5}}
    assert record["shapley"]["a"] == interval(1.0, 0.9, 1.0)
