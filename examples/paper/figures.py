"""The paper's five main figures, and one for its appendices."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import crejax
from paper.appendices import TITLES, TRUE_VALUE, Curve
from paper.tables import VALUES, Study

_CASE_NAMES = {"ishigami": "Ishigami function", "fault_tree": "Fault tree"}
# Pairs below this share are merged into one bar, since their own would be too thin to see.
_MIN_PAIR_SHARE_SHOWN = 0.01


def convergence(study: Study, sizes: list[int], path: Path) -> None:
    """The first-order indices of the paper's estimator against the number of rows."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    first = [
        crejax.indices(study.x[:n], study.y[:n], order=1, estimator=crejax.PlugIn()).first
        if n < len(study.y)
        else study.plug_in.first
        for n in sizes
    ]
    true = VALUES[study.name]["true"]["kappa"]
    for name, estimates, value in zip(study.inputs, np.transpose(first), true, strict=True):
        (line,) = axes.semilogx(sizes, estimates, "o-", markersize=4, label=name)
        axes.axhline(value, color=line.get_color(), linestyle=":")
    axes.set(xlabel="rows", ylabel="κ by PlugIn (dotted: true)", title=_CASE_NAMES[study.name])
    figure.legend(loc="outside right center")
    _save(figure, path)


def decomposition(study: Study, path: Path) -> None:
    """The CRE as a waterfall of first-order indices, pairs and the remainder."""
    pairs = {" & ".join(pair["inputs"]): pair["value"] for pair in study.output["pairs"]}
    large = {name: share for name, share in pairs.items() if share >= _MIN_PAIR_SHARE_SHOWN}
    if len(pairs) - len(large) < 2:
        large = pairs
    else:
        others = sum(share for name, share in pairs.items() if name not in large)
        large[f"{len(pairs) - len(large)} smaller"] = others
    parts = {
        "one input": dict(zip(study.inputs, study.first, strict=True)),
        "pairs": large,
        "the rest": {"remainder": study.output["remainder"]},
    }
    figure = Figure(figsize=(6.4, 1.4 + 0.24 * sum(map(len, parts.values()))), layout="constrained")
    axes = figure.subplots()
    start = 0.0
    for kind, shares in parts.items():
        widths = np.array(list(shares.values()))
        bars = axes.barh(list(shares), widths, left=start + np.cumsum(widths) - widths, label=kind)
        axes.bar_label(bars, [f"{width:.1%}" for width in widths], padding=3)
        start += widths.sum()
    axes.invert_yaxis()
    axes.set(
        xlim=(0, 1.12),
        xlabel="share of the CRE, by the default estimator",
        title=_CASE_NAMES[study.name],
    )
    axes.legend(loc="upper right")
    _save(figure, path)


def bearing_densities(study: Study, path: Path) -> None:
    """The density of the life factor, as it is and with each leading input fixed."""
    case = crejax.cases.bearing
    outputs = {"as it is": study.y}
    for name in ("e_c", "k0"):
        x = study.x.copy()
        x[:, study.inputs.index(name)] = case.inputs[name].mean()
        outputs[f"{name} at its mean"] = case.model(x)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    grid = np.linspace(*np.quantile(study.y, [1e-4, 1 - 1e-4]), 150)
    for label, y in outputs.items():
        axes.plot(grid, stats.gaussian_kde(y)(grid), label=f"{label}: CRE {crejax.cre(y):.4f}")
    axes.set(xlabel="a_ISO", ylabel="density", title="Bearing life factor", ylim=(0, None))
    axes.legend(fontsize="small")
    _save(figure, path)


def appendices(curves: list[Curve], path: Path) -> None:
    """One column for each appendix, with its estimates above its times."""
    figure = Figure(figsize=(13, 5.2), layout="constrained")
    columns = figure.subplots(2, len(TITLES), sharex=True).T
    for (values, times), (appendix, title) in zip(columns, TITLES.items(), strict=True):
        for curve in (curve for curve in curves if curve.appendix == appendix):
            means = curve.estimates.mean(axis=1)
            values.semilogx(curve.sizes, means, "o-", markersize=3, label=curve.label)
            values.fill_between(
                curve.sizes, *np.quantile(curve.estimates, [0.1, 0.9], 1), alpha=0.2
            )
            times.semilogx(curve.sizes, 1000 * curve.seconds, "o-", markersize=3)
        values.axhline(TRUE_VALUE, color="black", linestyle=":")
        values.set_title(f"{appendix}: {title}")
        bottom, top = values.get_ylim()
        values.set_ylim(top=top + 0.2 * (top - bottom))  # room for the legend
        values.legend(fontsize="x-small", loc="upper center", ncols=2)
        times.set(xlabel="rows", ylim=(0, None))
    columns[0, 0].set_ylabel("estimate (mean, 10% to 90%)")
    columns[0, 1].set_ylabel("ms a call, once compiled")
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=80)
