"""A table from a file of named arrays, of which only some hold a value for each run."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from crejax._errors import InputError, did_you_mean, listed
from crejax._reading.formats.in_memory import named_columns, split_columns
from crejax._reading.source import Source
from crejax._reading.table import Named, Table, table_of

# A shorter array is more likely a list of settings than a value for each run.
_MIN_RUNS = 8
# An array of this length, relative to the runs, is taken for a column with rows lost or added.
# A wider range would turn more unrelated arrays into errors.
_NEAR_LENGTH_LOW = 0.5
_NEAR_LENGTH_HIGH = 1.1


def choose_member(
    sizes: Mapping[str, int], source: Source, usual: str = ""
) -> tuple[str, list[str]]:
    """The member that --member names, or else the `usual` or the largest, with any notice."""
    if (wanted := source.options.member) is None:
        default = usual if usual in sizes else max(sizes, key=sizes.__getitem__)
        others = listed([repr(name) for name in sizes if name != default])
        notice = (
            f"Read {default!r} of {source.origin}, which also holds {others}. "
            "Choose another with --member."
        )
        return default, [notice] if others else []
    suffix = f"/{wanted.strip('/')}"
    matching = [name for name in sizes if f"/{name.lstrip('/')}" == suffix]
    matching = matching or [name for name in sizes if name.endswith(suffix)]
    if len(matching) != 1:
        hint = did_you_mean(wanted, matching or sizes)
        raise InputError(f"{source.origin} has no member {wanted!r}. {hint}")
    return matching[0], []


def in_member(paths: Iterable[str], source: Source) -> list[str]:
    """The arrays at or under the path that --member names, such as "study/a" under "study"."""
    paths = list(paths)
    if source.options.member is None:
        return paths
    groups = [path[:i] for path in paths for i, char in enumerate(path) if char == "/"]
    group, _ = choose_member(dict.fromkeys([*groups, *paths], 0), source)
    return [path for path in paths if f"{path}/".startswith(f"{group}/")]


def _run_count(shapes: Mapping[str, tuple[int, ...]]) -> int:
    """The number of runs: the length of a vector named y, or else one that arrays share."""
    shapes = {path: shape for path, shape in shapes.items() if shape}
    arrays = Counter()
    cells = Counter()
    for path, shape in shapes.items():
        if len(shape) == 1 and _leaf(path) in ("y", "Y") and shape[0] >= _MIN_RUNS:
            return shape[0]
        arrays[shape[0]] += 1
        cells[shape[0]] += prod(shape)
    shared = [rows for rows, count in arrays.items() if count > 1 and rows >= _MIN_RUNS]
    return max(shared, key=cells.__getitem__) if shared else max(arrays, default=0)


def arrays_of_runs(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """The paths of the arrays that hold a value for each run.

    An array of nearly the right length is included, so that it raises an error and is not skipped.
    """
    rows = _run_count(shapes)
    other_axes = {n for shape in shapes.values() if shape[:1] == (rows,) for n in shape[1:]}

    def is_near(length: int) -> bool:
        near = _NEAR_LENGTH_LOW * rows <= length <= _NEAR_LENGTH_HIGH * rows
        return near and length not in other_axes

    return [
        path
        for path, shape in shapes.items()
        if shape and (rows in (shape[0], shape[-1]) or is_near(shape[0]))
    ]


def table_of_arrays(
    arrays: Mapping[str, np.ndarray],
    source: Source,
    skipped: Sequence[str] = (),
    labels: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """Each array gives a column, or several that are numbered unless it has `labels` for them.

    An array named y, or Dakota's responses/functions, holds the default outputs.
    """
    origin = source.origin
    shapes = {path: array.shape for path, array in arrays.items()}
    rows = _run_count(shapes)
    paths = arrays_of_runs(shapes)
    leaves = Counter(map(_leaf, paths))
    groups: dict[str, Named] = {}
    outputs = {}
    for path in paths:
        name = _leaf(path) if leaves[_leaf(path)] == 1 else path
        array = arrays[path]
        if len(array) != rows == array.shape[-1]:
            array = np.moveaxis(array, -1, 0)
        fields = named_columns(array, source.options, origin)
        groups[name] = fields or split_columns(array, name, source.options)
        if labels and len(names := labels.get(path, ())) == len(groups[name]):
            groups[name] = [
                (label, pair[1]) for label, pair in zip(names, groups[name], strict=True)
            ]
        if name in ("y", "Y") or path.endswith("responses/functions"):
            outputs = outputs or dict(groups[name])
    extras = [path for path in (*arrays, *skipped) if path not in paths]
    notices = skipped_arrays_notice(extras, origin)
    if any("/" in path for path in extras):
        notices[0] += " Choose a group with --member."
    pairs = [pair for group in groups.values() for pair in group]
    return table_of(pairs, origin, outputs=tuple(outputs), notices=notices)


def skipped_arrays_notice(names: Sequence[Any], origin: str) -> list[str]:
    shown = listed([repr(name) for name in names], most=12)
    return [f"Skipped {shown} in {origin}: not one value per run."] if names else []


def _leaf(path: str) -> str:
    return path.rpartition("/")[2]
