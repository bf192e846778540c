"""Tables 2, 4, 6, 7 and 8, and where the paper's numbers differ from its definitions."""

import itertools
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

import crejax
from paper.markdown import print_table

VALUES = tomllib.loads(Path(__file__).with_name("values.toml").read_text(encoding="utf-8"))
TITLES = {
    "ishigami": "Table 2: Ishigami function",
    "fault_tree": "Table 4: fault tree",
    "bearing": "Table 6: bearing life factor",
}


@dataclass(frozen=True)
class Study:
    """One case, run twice: as the paper does, on plain random rows, and by `analyze_model`."""

    name: str
    x: np.ndarray
    y: np.ndarray
    plug_in: Any
    analysis: dict[str, Any]

    @property
    def inputs(self) -> list[str]:
        return list(getattr(crejax.cases, self.name).inputs)

    @property
    def output(self) -> dict[str, Any]:
        return next(iter(self.analysis["outputs"].values()))

    @property
    def first(self) -> list[float]:
        return [self.output["first"][name]["value"] for name in self.inputs]

    def in_order(self, by_input: dict[str, float]) -> list[float]:
        return [by_input[name] for name in self.inputs]


def run_study(name: str, rows: int, seed: int) -> Study:
    case = getattr(crejax.cases, name)
    key = jax.random.key(seed)
    columns = crejax.sample(case.inputs, rows, key=key, sampling="random")
    x = np.column_stack(list(columns.values()))
    y = case.model(x)
    analysis = crejax.analyze_model(
        case.model,
        case.inputs,
        key=key,
        samples=rows,
        output_names=case.output,
        estimator=crejax.Debiased(),
        compare=True,
        intervals=False,
    )
    return Study(name, x, y, crejax.indices(x, y, estimator=crejax.PlugIn()), analysis.to_dict())


def exchanged_kappa(study: Study) -> np.ndarray:
    """1 - E(X_i | Y) / E(X_i): the index with the roles of input and output exchanged."""
    return np.asarray(
        crejax.closed_index(study.y[:, None], study.x, (0,), estimator=crejax.PlugIn())
    )


def print_indices(study: Study) -> None:
    measures = {name: study.in_order(values) for name, values in study.output["measures"].items()}
    # The paper's symbol, the key in values.toml, the estimator's label and the values.
    reproduced = [
        ("S", "sobol", "", measures["sobol"]),
        ("total S", "sobol_total", "", measures["sobol_total"]),
        ("delta", "delta", "", measures["delta"]),
        ("eta", "mutual_information", "", measures["mutual_information"]),
        ("kappa", "kappa", ", PlugIn", study.plug_in.first),
        ("kappa", "kappa", ", default", study.first),
        ("total effect", "total", "", study.in_order(study.output["total"])),
    ]
    if study.name == "bearing":
        reproduced.insert(4, ("kappa", "kappa", ", PlugIn, exchanged", exchanged_kappa(study)))
    rows = []
    for (label, key), variants in itertools.groupby(reproduced, key=lambda row: row[:2]):
        estimates = {f"reproduced{suffix}": values for *_, suffix, values in variants}
        lines = _with_references(study.name, key, estimates)
        rows += [[label, source, *values] for source, values in lines.items()]
    print_table(TITLES[study.name], ["measure", "source", *study.inputs], rows)


def print_remainder(study: Study) -> None:
    estimates = {"PlugIn": study.plug_in.remainder, "default": study.output["remainder"]}
    by_source = _with_references(study.name, "remainder", estimates)
    print_table("Remainder of Table 4", list(by_source), [list(by_source.values())])


def print_sizes_and_costs(study: Study) -> None:
    sizes = study.analysis["sizes"]
    columns = [*study.inputs, crejax.cases.bearing.output]
    table_7 = {
        key: [sizes[name][key] for name in columns]
        for key in ("variance", "differential_entropy", "cre")
    }
    relative = [sizes[name]["relative"] for name in study.inputs]
    table_8 = {"relative": relative, "cost": crejax.Cost()(np.array(relative))}
    for title, names, table in (
        ("Table 7: sizes of uncertainty", columns, table_7),
        ("Table 8: relative CRE and its cost", study.inputs, table_8),
    ):
        rows = [
            [key.replace("_", " "), source, *(f"{value:.4g}" for value in values)]
            for key, reproduced in table.items()
            for source, values in _with_references(
                "bearing", key, {"reproduced": reproduced}
            ).items()
        ]
        print_table(title, ["measure", "source", *names], rows)


def print_differences(studies: dict[str, Study]) -> None:
    ishigami, fault_tree, bearing = (studies[name] for name in TITLES)
    estimates = {
        "PlugIn, exchanged": exchanged_kappa(bearing),
        "by the definition": bearing.first,
        "lower tail": crejax.indices(bearing.x, -bearing.y, order=1).first,
    }
    _print_ranked("Difference 1: the arguments of Table 6's kappa", bearing, estimates)

    estimates = {"PlugIn": fault_tree.plug_in.first, "default": fault_tree.first}
    by_source = _with_references("fault_tree", "kappa", estimates)
    true = np.array(by_source.pop("true"))
    rows = [[source, *(np.array(values) - true)] for source, values in by_source.items()]
    print_table(
        "Difference 2: fault tree kappa minus the truth", ["source", *fault_tree.inputs], rows
    )

    pairs = list(itertools.combinations(ishigami.inputs, 2))
    value_of = {frozenset(pair["inputs"]): pair["value"] for pair in ishigami.output["pairs"]}
    estimates = {
        "PlugIn": np.asarray(ishigami.plug_in.pair)[np.triu_indices(3, 1)],
        "default": [value_of[frozenset(pair)] for pair in pairs],
    }
    by_source = _with_references("ishigami", "pairs", estimates)
    rows = [[source, *values] for source, values in by_source.items()]
    print_table("Difference 3: Ishigami's pairs", ["source", *map(", ".join, pairs)], rows)

    _print_ranked(
        "Difference 4: the fault tree's first input", fault_tree, {"default": fault_tree.first}
    )


def _print_ranked(title: str, study: Study, estimates: dict[str, Any]) -> None:
    rows = [
        [source, *values, study.inputs[np.argmax(values)]]
        for source, values in _with_references(study.name, "kappa", estimates).items()
    ]
    print_table(title, ["source", *study.inputs, "ranks first"], rows)


def _with_references(case: str, key: str, reproduced: dict[str, Any]) -> dict[str, Any]:
    """The published, reproduced and true values in that order, without those that are missing."""
    published, true = (VALUES[case][source].get(key) for source in ("published", "true"))
    lines = {"published": published, **reproduced, "true": true}
    return {source: values for source, values in lines.items() if values is not None}
