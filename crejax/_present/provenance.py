"""Where an analysis's indices come from, and what they assume."""

from collections.abc import Collection, Mapping

from crejax._errors import listed
from crejax._present.text import r_squared
from crejax._records.analysis import AnalysisSettings, OutputRecord
from crejax._records.fitted import ModelKind

_MIN_NOISE_MENTIONED = 0.02  # less noise hardly changes how a total is read
_SOURCES = {"bins": "bins", "model": "a nested sample of the model"}
_MAX_ASSUMPTIONS_PRINTED = 3  # outputs with gaps in different rows each have their own


def method_label(output: OutputRecord) -> str:
    """A word or two for a table."""
    if not output["ranking"]:
        return ""
    method = output.get("method", "bins")
    if method != "surrogate":
        return method
    return "shared surrogate" if "basis_components" in output else "own surrogate"


def method_paragraph(output: OutputRecord, settings: AnalysisSettings) -> str:
    """Which figures rest on a surrogate, and how well it fits."""
    method = output.get("method", "bins")
    sentences = [] if method == "surrogate" else [f"The indices come from {_source([output])}."]
    if (r2 := output.get("surrogate_r2")) is None:
        return " ".join(sentences) or "The indices come from a surrogate."
    figures = "indices" if method == "surrogate" else "totals and shares"
    sentences.append(
        f"The {figures} come from {_surrogate([output])}, with an R² of {r_squared(r2)} on "
        "held-out rows."
    )
    if "assumptions" not in output:  # It was saved by an earlier release.
        sentences.append(f"The inputs' distributions are {_distributions(output, settings)}.")
    if (noise := output.get("scatter") or 0) >= _MIN_NOISE_MENTIONED:
        sentences.append(f"Because of noise, even an unused input has a total of {noise:.2f}.")
    return " ".join(sentences)


def methods_summary(outputs: Mapping[str, OutputRecord]) -> list[str]:
    """For many outputs, a paragraph on how many each method serves; none if none has indices."""
    by_label: dict[str, list[OutputRecord]] = {}
    for output in outputs.values():
        if label := method_label(output):
            by_label.setdefault(label, []).append(output)
    sentences = [
        f"The indices of {len(alike):,} output{'s' * (len(alike) > 1)} come from {_source(alike)}."
        for alike in sorted(by_label.values(), key=len, reverse=True)
    ]
    return [" ".join(sentences)] if sentences else []


def assumption_paragraphs(outputs: Mapping[str, OutputRecord]) -> list[str]:
    """Each line of assumptions once, with its outputs' names if there are several lines."""
    names_of: dict[str, list[str]] = {}
    for name, output in outputs.items():
        if "assumptions" in output:
            names_of.setdefault(output["assumptions"], []).append(name)
    if len(names_of) == 1:
        return list(names_of)
    lines = sorted(names_of, key=lambda line: -len(names_of[line]))
    paragraphs = [f"For {listed(names_of[line], 3)}: {line}" for line in lines]
    if len(paragraphs) > _MAX_ASSUMPTIONS_PRINTED + 1:
        paragraphs[_MAX_ASSUMPTIONS_PRINTED:] = ["The JSON has the other outputs' assumptions."]
    return paragraphs


def _source(alike: list[OutputRecord]) -> str:
    """The method of outputs that have one `method_label`."""
    method = alike[0].get("method", "bins")
    if method != "surrogate":
        return _SOURCES.get(method, f"the method {method!r}")
    source = _surrogate(alike)
    if len(alike) > 1 and "basis_components" not in alike[0]:
        source += " each"
    fits = [r2 for output in alike if (r2 := output.get("surrogate_r2")) is not None]
    if not fits:
        return source
    at_least = "at least " * (len(fits) > 1)
    return f"{source}, with an R² of {at_least}{r_squared(min(fits))} on held-out rows"


def _surrogate(alike: list[OutputRecord]) -> str:
    if components := alike[0].get("basis_components"):
        plural = "s" * (components > 1)
        return (
            f"a surrogate that the outputs share through {components} principal component{plural}"
        )
    return f"a surrogate{kinds_text([output.get('fitted_model') for output in alike])}"


def kinds_text(kinds: Collection[ModelKind | None]) -> str:
    """Words to follow "surrogate". Results that an earlier release saved have no kind."""
    names = {"gaussian process": "a Gaussian process", "networks": "small neural networks"}
    present = [name for kind, name in names.items() if kind in kinds]
    return f" ({' or '.join(present)})" if present else ""


def _distributions(output: OutputRecord, settings: AnalysisSettings) -> str:
    stated = settings.get("distributions", [])
    if len(stated) >= len(output.get("total", output["first"])):
        return "as given"
    return "partly as given, partly from the table" if stated else "estimated from the table"
