"""What a record allows us to say of each input, and of the remainder."""

import math
from statistics import NormalDist

from crejax._errors import listed
from crejax._present.text import number
from crejax._records.analysis import OutputRecord, Pair, Verdict, verdict_of

# These thresholds choose the wording and change no number. They are set by judgement.
_SMALLEST_BOUND = 0.001  # the last digit printed; no sample shows that an effect is exactly zero
_VISIBLE_JOINT_EFFECT = 0.005  # more shows in the table, where "no effect" would contradict it
_MIN_JOINT_EFFECT = 0.05  # more is worth a place in the conclusion
_ONE_SIDED_RATE = 0.025  # the error rate on one side of a 95% interval
_MAX_NOISE_IN_INTERACTIONS = 0.2  # the share of a remainder that may be noise, if it is so named


def detected_inputs(output: OutputRecord) -> list[str]:
    """The ranking, without the inputs that were tested and are not significant."""
    return [name for name in output["ranking"] if output["first"][name]["significant"] is not False]


def influential_inputs(output: OutputRecord) -> list[str]:
    """The detected inputs that have a positive index, the largest first."""
    return [name for name in detected_inputs(output) if (output["first"][name]["value"] or 0) > 0]


def inputs_judged(output: OutputRecord, verdict: Verdict) -> list[str]:
    return [name for name in output["ranking"] if verdict_of(output["first"][name]) == verdict]


def upper_bound(output: OutputRecord, names: list[str]) -> str:
    """The highest end of these inputs' intervals."""
    return number(max(_SMALLEST_BOUND, *(output["first"][name]["high"] or 0 for name in names)))


def verdict_note(output: OutputRecord, name: str) -> str | None:
    """A few words to stand in place of an input's bar, unless it has an effect or no test."""
    match verdict_of(output["first"][name]):
        case "negligible":
            note = f"no effect above {upper_bound(output, [name])}"
            is_joint = _least_joint_effect(output, name) > _VISIBLE_JOINT_EFFECT
            return f"alone, {note}" if is_joint else note
        case "undetermined":
            return "undetermined"
        case _:
            return None


def verdict_sentences(output: OutputRecord) -> list[str]:
    """About the inputs that are not significant."""
    sentences = []
    if undetermined := inputs_judged(output, "undetermined"):
        has_intervals = all(output["first"][name]["high"] is not None for name in undetermined)
        reach = f", with an index of up to {upper_bound(output, undetermined)}" * has_intervals
        sentences.append(f"Undetermined{reach}: {listed(undetermined)}.")
    negligible = inputs_judged(output, "negligible")
    if joint := [
        name for name in negligible if _least_joint_effect(output, name) > _MIN_JOINT_EFFECT
    ]:
        sentences.append(f"An effect mainly in combination with other inputs: {listed(joint)}.")
    if rest := [name for name in negligible if name not in joint]:
        sentences.append(f"No effect above {upper_bound(output, rest)} by itself: {listed(rest)}.")
    return sentences


def credible_pairs(output: OutputRecord) -> list[Pair]:
    """The pairs that may be shown as effects.

    Bins on a skewed output bias every pair upwards. There a pair's interval, which allows for the
    bias, must exclude zero after Bonferroni's correction.
    """
    pairs = output["pairs"]
    if not output.get("skewed") or not pairs:
        return pairs
    quantile = NormalDist().inv_cdf
    widening = quantile(_ONE_SIDED_RATE / len(pairs)) / quantile(_ONE_SIDED_RATE) - 1

    def is_clear(value: float | None, low: float | None, high: float | None) -> bool:
        if value is None or low is None or high is None:
            return False
        return max(low, -high) > widening * (high - value)

    return [pair for pair in pairs if is_clear(pair["value"], pair["low"], pair["high"])]


def all_negligible(output: OutputRecord) -> bool:
    return len(inputs_judged(output, "negligible")) == len(output["first"])


def _least_joint_effect(output: OutputRecord, name: str) -> float:
    """The lower end of an input's total beyond the noise, or without one, of its largest pair."""
    if (total := output.get("total_low", {}).get(name)) is not None:
        return total - (output.get("scatter") or 0)
    return max(
        (pair["low"] or 0 for pair in credible_pairs(output) if name in pair["inputs"]), default=0
    )


def remainder_is_interaction(output: OutputRecord) -> bool:
    """Whether the remainder is clearly above zero, and the inputs explain nearly all of it."""
    remainder = output["remainder"]
    noise = output.get("scatter")
    if noise is None:
        # Every total includes the noise, so the smallest bounds it.
        totals = [total for total in output.get("total", {}).values() if total is not None]
        noise = min(totals, default=None)
    if remainder is None or noise is None:
        return False
    low = remainder if output["remainder_low"] is None else output["remainder_low"]
    return low > max(noise, 0) and noise <= _MAX_NOISE_IN_INTERACTIONS * remainder


def has_every_pair(output: OutputRecord) -> bool:
    return 0 < len(output["pairs"]) == math.comb(len(output["first"]), 2)
