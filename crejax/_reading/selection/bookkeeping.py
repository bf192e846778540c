"""The columns that a tool records about each run: when it ran, for how long, and how it ended."""

import re
from collections.abc import Mapping

from crejax._reading.selection.identifiers import words_of
from crejax._reading.table import Column

# A tool, the prefix of its inputs' names, and columns of which any one identifies its exports.
_EXPORTS = (
    ("Optuna", "params_", {"datetime_start", "datetime_complete", "duration", "state"}),
    ("Ray Tune", "config/", {"trial_id", "time_total_s", "training_iteration", "logdir"}),
    ("scikit-learn", "param_", {"mean_fit_time", "rank_test_score"}),
    ("MLflow", "params.", {"artifact_uri", "experiment_id"}),
)
# What ArviZ, Stan and R's posterior package write beside the draws of a Markov chain.
_SAMPLER_NAME = re.compile(r"\.?(chain|draw|iteration)|\w+__")
_TIMESTAMP_NAME = re.compile(
    r"\b(start(ed)?|begin|end(ed)?|stop(ped)?|finish(ed)?|completed?|created|updated|submit(ted)?"
    r"|time ?stamp|book|refresh)\b"
)
_DURATION_NAME = re.compile(
    r"(duration|elapsed( time)?|(run|wall|cpu|fit|train|eval) ?time)( s| sec\w*)?"
)
_STATUS_LABEL = re.compile(
    r"ok|done|(complet|finish|succe|fail|err|prun|crash|runn|kill|wait)\w*", re.I
)
_MINUTE_MICROSECONDS = 60_000_000
# Unix times from 2001 to 2096, in seconds.
_MIN_UNIX_TIME = 1e9
_MAX_UNIX_TIME = 4e9


def bookkeeping(columns: Mapping[str, Column]) -> dict[str, str]:
    """The names of the bookkeeping columns, each with the reason for leaving it out."""
    reasons = {}
    for previous, (name, column) in zip(["", *columns], columns.items(), strict=False):
        follows_id = re.fullmatch(r"%\w+_id|(eval|mcmc)_id", previous, re.IGNORECASE)
        if name.lower() == "interface" and (follows_id or column.labels == ("NO_ID",)):
            reasons[name] = "names Dakota's interface"
    for tool, prefix, markers in _EXPORTS:
        if not markers.isdisjoint(columns) and any(name.startswith(prefix) for name in columns):
            why = f"is not among the parameters that {tool} names {prefix}*"
            return {name: why for name in columns if not name.startswith(prefix)}
    words = {name: " ".join(words_of(name)) for name in columns}
    if {"chain", "draw"} <= set(words.values()) or "lp__" in columns:
        reasons |= {
            name: "is a sampler's record" for name in columns if _SAMPLER_NAME.fullmatch(name)
        }
    stamps = [name for name, column in columns.items() if _is_timestamp(words[name], column)]
    reasons |= dict.fromkeys(stamps, "says when the run was made")
    if not stamps:  # Without a time stamp beside it, a duration or a state may well be an input.
        return reasons
    for name, column in columns.items():
        is_status = column.labels and all(map(_STATUS_LABEL.fullmatch, column.labels))
        if _DURATION_NAME.fullmatch(words[name]) and column.kind == "number":
            reasons[name] = "says how long the run took"
        elif words[name] in ("state", "status") and is_status:
            reasons[name] = "says how the run ended"
    return reasons


def _is_timestamp(words: str, column: Column) -> bool:
    """Whether the column reads a clock. A date chosen as an input falls on a whole minute."""
    if column.kind == "category" or not _TIMESTAMP_NAME.search(words):
        return False
    values = column.values[~column.missing][:1000]
    if column.kind == "date":
        return 2 * int((values % _MINUTE_MICROSECONDS != 0).sum()) > len(values)
    in_range = (values > _MIN_UNIX_TIME) & (values < _MAX_UNIX_TIME)
    return "time" in words and len(values) > 0 and bool(in_range.all())
