"""For an output with a limit: the share of failures, and what too few of them cannot support."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from crejax._dataset.checks.limits import ANY_LIMIT, limit_phrase
from crejax._dataset.dataset import Dataset
from crejax._dataset.designs.design import Support
from crejax._errors import Finding
from crejax._records.analysis import Failure, OutputRecord
from crejax._surrogate.model import FittedModel

# The coarsest grid for a pair has 25 cells. A rare event with fewer rows than this leaves most of
# them empty, and empty cells look like certainty.
_MIN_EVENTS_FOR_PAIRS = 100
_RARE_SHARE = 0.1


def with_counted_failures(runs: Dataset) -> Iterator[tuple[Dataset, list[Finding]]]:
    """The runs to analyse. Failed ones stay only for limits, and only if they fill a region."""
    limited = {name: column for name, column in runs.outputs.items() if name in runs.limits}
    if not limited or runs.failed is None or runs.failed.all():
        yield runs.successes, []
        return
    model = FittedModel(replace(runs, outputs=limited))
    if model.failure is None:
        yield runs.successes, model.failure_findings()
        return
    yield model.dataset, model.failure_findings()
    if others := {name: runs.outputs[name] for name in runs.outputs if name not in limited}:
        yield replace(runs, outputs=others).successes, []


def failure_of(dataset: Dataset, name: str, level: float) -> Failure:
    """Chosen runs crowd along the limit, so only the random rows count, if there are any."""
    is_drawn = len(dataset.random_sample) > 0
    sample = dataset.random_sample if is_drawn else dataset
    limit = dataset.limits[name]
    broken = sample.broken(name)
    design = sample.design
    low = high = None
    is_fixed = design.levels_are_exact or design.drifts or design.support is Support.NO_RANKING
    if is_drawn and not is_fixed:
        low, high = _clopper_pearson(float(broken.mean()), _effective_rows(sample, broken), level)
    return Failure(
        limit=name if name == ANY_LIMIT else limit.text(name),
        rows=int(broken.sum()),
        out_of=len(broken),
        probability=float(broken.mean()),
        low=low,
        high=high,
    )


def drop_unsupported(
    record: OutputRecord, dataset: Dataset, name: str, order: int | None
) -> list[Finding]:
    """Of a rare event with few rows, leave out the remainder, and pairs unless `order` insists."""
    verb, events = _rarer_side(dataset, name)
    if events >= min(_MIN_EVENTS_FOR_PAIRS, _RARE_SHARE * len(dataset)):
        return []
    record["remainder"] = record["remainder_low"] = record["remainder_high"] = None
    if not record["pairs"]:
        return []
    consequence = "The pairs are unreliable, and the remainder is left out."
    if order is None:
        record["pairs"] = []
        consequence = "The pairs and the remainder are left out."
    sentence = (
        f"Pairs need about {_MIN_EVENTS_FOR_PAIRS} rows that {verb} {limit_phrase(dataset, name)}, "
        f"and the table has {events}. {consequence}"
    )
    return [Finding("few failures", (name,), sentence)]


def _rarer_side(dataset: Dataset, name: str) -> tuple[str, int]:
    """Whether fewer rows "break" the limit or "meet" it, and how many do."""
    broken = int(dataset.broken(name).sum())
    return ("break", broken) if 2 * broken <= len(dataset) else ("meet", len(dataset) - broken)


def _effective_rows(dataset: Dataset, broken: Bool[np.ndarray, " n"]) -> float:
    """How many independent rows would give the share as precisely (Korn and Graubard, 1998)."""
    clusters = dataset.design.clusters
    if clusters is None:
        return len(broken)
    share = broken.mean()
    variance = np.sum(np.bincount(clusters, broken - share) ** 2) / len(broken) ** 2
    if variance == 0:
        return dataset.cluster_count
    return float(np.clip(share * (1 - share) / variance, dataset.cluster_count, len(broken)))


def _clopper_pearson(share: float, rows: float, level: float) -> tuple[float, float]:
    from scipy.special import betaincinv  # It is slow to import, and only limits need it.

    events = share * rows
    tail = (1 - level) / 2
    low = betaincinv(events, rows - events + 1, tail) if share > 0 else 0.0
    high = betaincinv(events + 1, rows - events, 1 - tail) if share < 1 else 1.0
    return float(low), float(high)
