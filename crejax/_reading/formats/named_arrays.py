"""A table from a file of named arrays, of which only some hold a value for each run."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from math import prod

import numpy as np

from crejax._errors import InputError, did_you_mean, listed
from crejax._reading.formats.in_memory import named_columns, spread
from crejax._reading.source import Source
from crejax._reading.table import Named, Table, table_of

_FEWEST_RUNS = 8


def choose_member(sizes: Mapping[str, int], source: Source) -> tuple[str, list[str]]:
    """The file or group that --member names, or else the largest, with a notice of the others."""
    if (wanted := source.options.member) is None:
        best = max(sizes, key=sizes.__getitem__)
        others = listed([repr(name) for name in sizes if name != best])
        notice = (
            f"Read {best!r} of {source.origin}, which also holds {others}. "
            "Choose another with --member."
        )
        return best, [notice] if others else []
    tail = f"/{wanted.strip('/')}"
    found = [name for name in sizes if f"/{name.lstrip('/')}" == tail]
    found = found or [name for name in sizes if name.endswith(tail)]
    if len(found) != 1:
        hint = did_you_mean(wanted, found or sizes)
        raise InputError(f"{source.origin} has no member {wanted!r}. {hint}")
    return found[0], []


def in_member(paths: Iterable[str], source: Source) -> list[str]:
    """The arrays at or under the path that --member names, such as "study/a" under "study"."""
    paths = list(paths)
    if source.options.member is None:
        return paths
    groups = [path[:i] for path in paths for i, char in enumerate(path) if char == "/"]
    group, _ = choose_member(dict.fromkeys([*groups, *paths], 0), source)
    return [path for path in paths if f"{path}/".startswith(f"{group}/")]


def run_count(shapes: Mapping[str, tuple[int, ...]]) -> int:
    """The length of a vector named y, or else the one that arrays agree on."""
    shapes = {path: shape for path, shape in shapes.items() if shape}
    arrays, cells = Counter(), Counter()
    for path, shape in shapes.items():
        if len(shape) == 1 and _leaf(path) in ("y", "Y") and shape[0] >= _FEWEST_RUNS:
            return shape[0]
        arrays[shape[0]] += 1
        cells[shape[0]] += prod(shape)
    shared = [rows for rows, count in arrays.items() if count > 1 and rows >= _FEWEST_RUNS]
    return max(shared, key=cells.__getitem__) if shared else max(arrays, default=0)


def of_runs(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """The arrays that are columns. One that is only a little short stays, to be an error."""
    rows = run_count(shapes)
    further = {n for shape in shapes.values() if shape[:1] == (rows,) for n in shape[1:]}
    return [
        path
        for path, shape in shapes.items()
        if shape
        and (
            rows in (shape[0], shape[-1])
            or (rows <= 2 * shape[0] <= 2.2 * rows and shape[0] not in further)
        )
    ]


def table_of_arrays(
    arrays: Mapping[str, np.ndarray], source: Source, skipped: Sequence[str] = ()
) -> Table:
    """Each array gives a column, or numbered columns. One named y holds the default outputs."""
    origin, shapes = source.origin, {path: one.shape for path, one in arrays.items()}
    rows, paths = run_count(shapes), of_runs(shapes)
    leaves = Counter(map(_leaf, paths))
    groups: dict[str, Named] = {}
    for path in paths:
        name, array = _leaf(path) if leaves[_leaf(path)] == 1 else path, arrays[path]
        if len(array) != rows == array.shape[-1]:
            array = np.moveaxis(array, -1, 0)
        fields = named_columns(array, source.options, origin)
        groups[name] = fields or spread(array, name, source.options)
    extras = [repr(path) for path in (*arrays, *skipped) if path not in paths]
    notice = f"Skipped {listed(extras, most=12)} in {origin}: not one value per run."
    notice += " Choose a group with --member." * any("/" in path for path in extras)
    return table_of(
        [pair for group in groups.values() for pair in group],
        origin,
        outputs=tuple(dict(groups.get("y") or groups.get("Y") or ())),
        notices=[notice] if extras else [],
    )


def _leaf(path: str) -> str:
    return path.rpartition("/")[2]
