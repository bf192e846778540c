"""Draw the pictures in docs/images."""

from pathlib import Path

import epidemic
import jax
from matplotlib import pyplot

import crejax

EXAMPLES = Path(__file__).parent
IMAGES = EXAMPLES.parent / "docs" / "images"


def draw_analysis() -> None:
    result = crejax.analyze(
        EXAMPLES / "borehole.csv", "flow", compare=True, convergence=True, shapley=True
    )
    result.plot()
    pyplot.savefig(IMAGES / "borehole.png", dpi=130)

    figure = pyplot.figure(figsize=(15, 16), layout="constrained")
    kinds = ("shares", "pairs", "given", "states", "shapley", "fit", "convergence", "compare")
    for kind, panel in zip(kinds, figure.subfigures(4, 2).flat, strict=True):
        result.plot(kind, ax=panel.subplots())
    figure.savefig(IMAGES / "analysis.png", dpi=85)


def draw_series() -> None:
    epidemic.analysis().plot("along", positions=epidemic.DAYS, top=4).set_xlabel("Day")
    pyplot.savefig(IMAGES / "epidemic.png", dpi=110)


def draw_plan() -> None:
    draw_plans()


def draw_plans() -> None:
    bearing = crejax.cases.bearing
    key = jax.random.key(0)
    plan = crejax.plan(bearing.model, bearing.inputs, budget=30, key=key, frontier=True)
    layout = [["plan", "cost"], ["frontier", "distribution"], ["runs", "runs"]]
    figure, axes = pyplot.subplot_mosaic(layout, figsize=(13, 10), layout="constrained")
    for kind in ("plan", "cost", "frontier", "distribution"):
        plan.plot(kind, ax=axes[kind])
    ishigami = crejax.cases.ishigami
    goal = {"limits": (None, 10), "target": 1e-3, "magnitude": 20}
    chosen = crejax.plan(ishigami.model, ishigami.inputs, runs=100, key=key, **goal)
    chosen.plot("runs", ax=axes["runs"])
    figure.savefig(IMAGES / "plan.png", dpi=90)


if __name__ == "__main__":
    IMAGES.mkdir(parents=True, exist_ok=True)
    draw_analysis()
    draw_series()
    draw_plan()
