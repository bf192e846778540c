"""A saved result that was changed gives an error that names the field."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from crejax import Analysis, Plan
from crejax._errors import InputError

SAVED = Path(__file__).parent / "saved"
REMOVED = object()


@pytest.fixture
def load_changed(tmp_path):
    def load_changed(name, path, value):
        record = json.loads((SAVED / f"{name}.json").read_text())
        *parents, field = path.split(".")
        holder = reduce(getitem, parents, record)
        holder[field] = value
        if value is REMOVED:
            del holder[field]
        (tmp_path / "changed.json").write_text(json.dumps(record))
        return (Plan if "plan" in name else Analysis).load(tmp_path / "changed.json")

    return load_changed


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("analysis_format_1", "outputs.a_iso.ranking", REMOVED, "a_iso.ranking' is missing"),
        ("analysis_format_1", "outputs.a_iso.rows", None, "is null, and should be a whole number"),
        ("analysis_format_1", "outputs.a_iso.first.k0", REMOVED, "do not agree .*'k0'"),
        ("analysis_format_1", "warnings", [3], r"'warnings\[0\]' is 3, and should be text"),
        ("plan_format_1", "spent", None, "'spent' is null, and should be a number"),
        ("plan_format_1", "tail", "left", 'should be "upper" or "lower"'),
        ("plan_format_2", "failure_after", REMOVED, "'failure_after' is missing"),
        ("plan_format_4", "failure_before.ppm", "many", "'failure_before.ppm' is \"many\""),
    ],
)
def test_a_missing_or_wrong_field_is_named(name, path, value, message, load_changed):
    with pytest.raises(InputError, match=message):
        load_changed(name, path, value)


def test_a_whole_number_and_a_field_of_a_later_release_are_read(load_changed):
    assert load_changed("plan_format_1", "spent", 3).to_dict()["spent"] == 3
    assert load_changed("plan_format_1", "settings.new", None).names[0] == "k0"
