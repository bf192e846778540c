"""HDF5 files, whose datasets are named arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from math import ceil, prod
from typing import Any

import numpy as np

from crejax._errors import InputError, listed
from crejax._reading.formats import stored_values
from crejax._reading.formats.named_arrays import arrays_of_runs, in_member, table_of_arrays
from crejax._reading.source import Source, check_unpacked
from crejax._reading.table import Table
from crejax._reading.values.columns import tidy_name


def recognises(source: Source) -> bool:
    return any(source.content[at : at + 8] == b"\x89HDF\r\n\x1a\n" for at in (0, 512, 1024, 2048))


def read(source: Source) -> Table:
    origin = source.origin
    with opened(source, "HDF5 file") as file:
        datasets, notices = _datasets(file, source)
        if any("pandas_type" in dataset.parent.attrs for dataset in datasets.values()):
            raise InputError(
                f"{origin} is in the layout of pandas, which holds pickled objects. Open "
                "it with pandas.read_hdf, and pass the frame or save it as Parquet."
            )
        if notices and not datasets:
            raise InputError(notices[0])
        labels, copies = _labelled(datasets)
        if copies:
            notices.append(
                f"Skipped {listed([repr(path) for path in copies])} in {origin}: another dataset "
                "has the same column names. Choose a group with --member."
            )
        axes = {path: _column_axis(one) for path, one in datasets.items() if one.ndim > 1}
        # Dimension scales along a table's columns describe the columns, so they are not data.
        scales = {
            scale
            for path, axis in axes.items()
            for scale in datasets[path].dims[axis].values()
            if path in labels or datasets[path].shape[0] >= datasets[path].shape[1]
        }
        turned = {path for path in labels if axes[path] == 0}
        shapes = {
            path: (dataset.shape or ())[:: -1 if path in turned else 1]
            for path, dataset in datasets.items()
            if path not in copies and dataset not in scales
        }
        wanted = arrays_of_runs(shapes)
        check_unpacked(sum(datasets[path].nbytes for path in wanted), origin)
        arrays = {}
        for path in wanted:
            values, remarks = _values(path, datasets[path], origin)
            arrays[path] = values.T if path in turned else values
            notices += remarks
    skipped = [path for path in shapes if path not in arrays]
    table = table_of_arrays(arrays, source, skipped, labels)
    table.notices.extend(notices)
    return table


@contextmanager
def opened(source: Source, what: str) -> Iterator[Any]:
    h5py = source.import_optional("h5py", what)
    with source.parsing(what), h5py.File(BytesIO(source.content), "r") as file:
        yield file


def check_local(dataset: Any, origin: str) -> None:
    if dataset.is_virtual or dataset.external:
        raise InputError(
            f"The values of {dataset.name.lstrip('/')!r} in {origin} lie in other files. Save them "
            "in this one, or choose another group with --member."
        )


def _fill_value(dataset: Any) -> Any:
    """What the file's writer chose for cells that are never written, or None."""
    import h5py

    is_chosen = (
        dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    )
    return dataset.fillvalue if is_chosen else None


def _datasets(file: Any, source: Source) -> tuple[dict[str, Any], list[str]]:
    """The datasets under --member by path, each once, and notices of the links among them."""
    nodes = _nodes(file)
    path_of = {}
    aliases = []
    broken = []
    for path in in_member(nodes, source):
        if nodes[path] is None:
            broken.append(repr(path))
        elif (first := path_of.setdefault(nodes[path], path)) != path:
            aliases.append(f"{path!r} as {first!r}")
        else:
            check_local(nodes[path], source.origin)
    notices = []
    if broken:
        notices.append(
            f"Skipped {listed(broken)} in {source.origin}: a link to another file, or to nothing. "
            "Copy the data into this file to use it."
        )
    if aliases:
        notices.append(f"{source.origin} has linked datasets, each read once: {listed(aliases)}.")
    return {path: dataset for dataset, path in path_of.items()}, notices


def _labelled(datasets: dict[str, Any]) -> tuple[dict[str, list[str]], list[str]]:
    """The column names that dimension scales give each dataset, and the datasets that repeat some.

    Dakota stores the runs of both a model and its interface, and gives the responses' names to
    their gradients and flags too. The longest matrix of floats is the one that is read.
    """
    labels = {}
    copies = []
    taken = set()
    tables = [(path, dataset) for path, dataset in datasets.items() if dataset.ndim > 1]
    tables.sort(key=lambda pair: (pair[1].ndim, pair[1].dtype.kind != "f", -len(pair[1])))
    for path, dataset in tables:
        names = _names_along(dataset, _column_axis(dataset))
        if names and taken.issuperset(names):
            copies.append(path)
        elif names and dataset.ndim == 2 and taken.isdisjoint(names):
            labels[path] = names
            taken.update(names)
    return labels, copies


def _column_axis(dataset: Any) -> int:
    """The second axis, unless it is the longer one and only the first has names."""
    is_wide = dataset.shape[0] < dataset.shape[1]
    return 0 if is_wide and _names_along(dataset, 0) and not _names_along(dataset, 1) else 1


def _names_along(dataset: Any, axis: int) -> list[str]:
    """The first dimension scale of distinct words along an axis, if there is one."""
    for scale in dataset.dims[axis].values():
        if scale.dtype.kind in "OS" and scale.shape == (dataset.shape[axis],):
            names = [tidy_name(name) for name in scale.asstr("utf-8", "replace")]
            if all(names) and len(set(names)) == len(names):
                return names
    return []


def _nodes(file: Any) -> dict[str, Any]:
    """Every path to a dataset, with the links last. One that leads out of the file has None."""
    import h5py

    nodes = {}
    file.visititems(nodes.__setitem__)
    links = {}
    file.visititems_links(links.__setitem__)
    for path in [path for path in links if path not in nodes]:
        nodes[path] = None if isinstance(links[path], h5py.ExternalLink) else file.get(path)
        is_ancestor = nodes[path] is not None and nodes[path] == file
        if isinstance(nodes[path], h5py.Group) and not is_ancestor:
            inside = {}
            nodes[path].visititems(inside.__setitem__)
            nodes |= {f"{path}/{name}": node for name, node in inside.items()}
    return {p: node for p, node in nodes.items() if node is None or isinstance(node, h5py.Dataset)}


def _values(path: str, dataset: Any, origin: str) -> tuple[np.ndarray, list[str]]:
    """A dataset's decoded values, masked where they are missing, and notices."""
    stored = dataset[()].view(dataset.dtype) if dataset.dtype.kind in "iu" else dataset[()]
    if names := stored.dtype.names:
        fields = [stored_values.unpacked(stored[name], {}) for name in names]
        types = [(n, f.dtype, f.shape[stored.ndim :]) for n, f in zip(names, fields, strict=True)]
        values = np.rec.fromarrays(fields, types)
        missing = np.zeros(stored.shape, bool)
    else:
        values = stored_values.unpacked(stored, dataset.attrs)
        missing = stored_values.missing_cells(stored, dataset.attrs)
    invalid = stored_values.invalid_cells(stored, dataset.attrs) & ~missing
    notices = stored_values.invalid_notice(path, int(invalid.sum()), origin)
    missing |= invalid
    fill = _fill_value(dataset) if stored.dtype.kind in "iuf" else None
    if fill:  # A fill value of zero cannot be told from data.
        if count := int(((stored == fill) & ~missing).sum()):
            notices.append(
                f"{path!r} in {origin} has its fill value, {fill}, in {count:,} of its cells, "
                "which count as missing."
            )
        missing |= stored == fill
    elif _has_unwritten_parts(dataset):
        notices.append(
            f"Parts of {path!r} in {origin} were never written, and read as 0. If no run gave 0, "
            "name it with --missing."
        )
    return (np.ma.masked_array(values, missing) if missing.any() else values), notices


def _has_unwritten_parts(dataset: Any) -> bool:
    if dataset.chunks is None:
        return dataset.id.get_storage_size() == 0
    counts = (ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return dataset.id.get_num_chunks() < prod(counts)
