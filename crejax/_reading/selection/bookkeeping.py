"""The columns that a tool records about each run: when it ran, for how long, and how it ended."""

import re
from collections.abc import Mapping

from crejax._reading.selection.identifiers import words_of
from crejax._reading.table import Column

# A tool, the start of its inputs' names, and columns of which any one gives it away.
_EXPORTS = (
    ("Optuna", "params_", {"datetime_start", "datetime_complete", "duration", "state"}),
    ("Ray Tune", "config/", {"trial_id", "time_total_s", "training_iteration", "logdir"}),
    ("scikit-learn", "param_", {"mean_fit_time", "rank_test_score"}),
    ("MLflow", "params.", {"artifact_uri", "experiment_id"}),
)
_STAMP = re.compile(
    r"\b(start(ed)?|begin|end(ed)?|stop(ped)?|finish(ed)?|completed?|created|updated|submit(ted)?"
    r"|time ?stamp|book|refresh)\b"
)
_TOOK = re.compile(r"(duration|elapsed( time)?|(run|wall|cpu|fit|train|eval) ?time)( s| sec\w*)?")
_ENDING = re.compile(r"ok|done|(complet|finish|succe|fail|err|prun|crash|runn|kill|wait)\w*", re.I)
_MINUTE = 60_000_000


def bookkeeping(columns: Mapping[str, Column]) -> dict[str, str]:
    """The names of such columns, each with what it is."""
    found = {}
    for previous, (name, column) in zip(["", *columns], columns.items(), strict=False):
        counted = re.fullmatch(r"%\w+_id|(eval|mcmc)_id", previous, re.IGNORECASE)
        if name.lower() == "interface" and (counted or column.labels == ("NO_ID",)):
            found[name] = "names Dakota's interface"
    for tool, start, signs in _EXPORTS:
        if not signs.isdisjoint(columns) and any(name.startswith(start) for name in columns):
            why = f"is not among the parameters that {tool} names {start}*"
            return {name: why for name in columns if not name.startswith(start)}
    spoken = {name: " ".join(words_of(name)) for name in columns}
    stamps = [name for name, one in columns.items() if _is_stamp(spoken[name], one)]
    found |= dict.fromkeys(stamps, "says when the run was made")
    # Without a stamp beside them, a duration or a state may well be an input.
    for name, column in columns.items() if stamps else ():
        ended = column.labels and all(map(_ENDING.fullmatch, column.labels))
        if _TOOK.fullmatch(spoken[name]) and column.kind == "number":
            found[name] = "says how long the run took"
        elif spoken[name] in ("state", "status") and ended:
            found[name] = "says how the run ended"
    return found


def _is_stamp(words: str, column: Column) -> bool:
    """A clock's reading. A date that was chosen as an input falls on a whole minute."""
    if column.kind == "category" or not _STAMP.search(words):
        return False
    values = column.values[~column.missing][:1000]
    if column.kind == "date":
        return 2 * int((values % _MINUTE != 0).sum()) > len(values)
    return "time" in words and len(values) > 0 and bool(((values > 1e9) & (values < 4e9)).all())
