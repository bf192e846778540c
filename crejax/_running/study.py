"""The [simulator], [outputs] and [corners] of a study file. Reading them executes nothing."""

import os
import tomllib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crejax._distributions.description import read_text
from crejax._errors import InputError, did_you_mean
from crejax._files import PathLike, expanded
from crejax._numbers import parse_quantity
from crejax._running.external import outputs
from crejax._running.limits import Limit, checked_limits

_SIMULATOR_KEYS = ("command", "templates", "timeout", "exit_codes", "folder")
_OUTPUT_KEYS = (*outputs.KEYS, "low", "high", "unit")


class Study(NamedTuple):
    """What a file says beyond its inputs, which `load_inputs` reads. Any part may be empty.

    Attributes:
        simulator: The [simulator] table, whose values `Simulator` checks.
        outputs: Each output's `pattern`, `file` and `match`, as far as they are given.
        limits: The limits of the outputs that have a `low` or a `high`.
        units: The units of the outputs that have one.
        home: Where its paths start: the simulator's `folder`, or else the file's own.
        corners: The [corners] table, whose values a plan checks.
    """

    simulator: dict[str, Any]
    outputs: dict[str, dict[str, Any]]
    limits: dict[str, Limit]
    units: dict[str, str]
    home: Path
    corners: dict[str, Any]

    @property
    def series(self) -> list[str]:
        """The outputs with match = "all", whose columns only a run can tell."""
        return [name for name, output in self.outputs.items() if output.get("match") == "all"]

    def limits_for(self, columns: Collection[str]) -> dict[str, Limit]:
        """The limits, with that of a series given to each of its `columns`."""
        return {
            column: limit
            for name, limit in self.limits.items()
            for column in (name in self.series and outputs.members_of(name, columns)) or [name]
        }


def read_study(path: PathLike) -> Study:
    """Read a study file. A file that is not TOML, such as SALib's, gives an empty study.

    Call it beside `load_inputs`, which checks the syntax and the format's version.
    """
    text, _ = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError):
        document = {}
    file = repr(str(path))
    simulator = _checked_table(document.get("simulator", {}), _SIMULATOR_KEYS, "[simulator]", file)
    if not isinstance(folder := simulator.pop("folder", "."), str):
        raise InputError(f"folder in {file} is {folder!r}. Give a folder's path in quotes.")
    home = expanded(path).absolute().parent / expanded(folder)
    study = Study(simulator, {}, {}, {}, home, document.get("corners", {}))
    tables = document.get("outputs", {})
    if not isinstance(tables, dict):
        raise InputError(f"outputs in {file} is no table. Give each output one: [outputs.gain].")
    for name, table in tables.items():
        title = f"[outputs.{name}]"
        table = _checked_table(table, _OUTPUT_KEYS, title, file)
        study.outputs[name] = {key: table[key] for key in outputs.KEYS if key in table}
        if "unit" in table:
            study.units[name] = str(table["unit"])
        try:
            if "low" in table or "high" in table:
                ends = [_end(table.get(key), study.units.get(name)) for key in ("low", "high")]
                study.limits.update(checked_limits({name: ends}, [name]))
        except InputError as error:
            raise InputError(f"{title} in {file}: {error}") from None
    return study


def study_tables(
    study: Study, limits: Mapping[str, Limit], path: PathLike
) -> dict[str, Any] | None:
    """The tables that make the file at `path` run the same simulator, if there is one.

    `limits` replace the study's own, unless one is on a part of an output.
    """
    if not study.simulator:
        return None
    simulator = dict(study.simulator)
    home = study.home.resolve()
    if home != (there := expanded(path).absolute().parent.resolve()):
        try:
            simulator["folder"] = Path(os.path.relpath(home, there)).as_posix()
        except ValueError:  # The two folders are on different drives.
            simulator["folder"] = str(home)
    tables = {name: dict(table) for name, table in study.outputs.items()}
    is_own = limits and limits.keys() <= tables.keys()
    for name, limit in (limits if is_own else study.limits).items():
        ends = {key: end for key, end in limit._asdict().items() if end is not None}
        tables[name] |= ends
    for name, unit in study.units.items():
        tables[name]["unit"] = unit
    return {"simulator": simulator, "outputs": tables}


def _checked_table(table: Any, keys: Sequence[str], title: str, file: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(
            f"{title} in {file} is no table. Write it on a line of its own, with "
            f"{keys[0]} = '...' below it."
        )
    for key in table:
        if key not in keys:
            raise InputError(
                f"{title} in {file} has the unknown key {key!r}. {did_you_mean(key, keys)}"
            )
    return dict(table)


def _end(value: Any, unit: str | None) -> Any:
    return parse_quantity(value, unit) if isinstance(value, str) else value
