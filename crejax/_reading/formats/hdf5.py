"""HDF5 files, whose datasets are named arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import numpy as np

from crejax._errors import InputError
from crejax._reading.formats.named_arrays import arrays_of_runs, in_member, table_of_arrays
from crejax._reading.source import Source, check_unpacked
from crejax._reading.table import Table


def recognises(source: Source) -> bool:
    return any(source.content[at : at + 8] == b"\x89HDF\r\n\x1a\n" for at in (0, 512, 1024, 2048))


def read(source: Source) -> Table:
    with opened(source, "HDF5 file") as (file, datasets):
        if any("pandas_type" in file[path].parent.attrs for path in datasets):
            raise InputError(
                f"{source.origin} is in the layout of pandas, which holds pickled objects. Open "
                "it with pandas.read_hdf, and pass the frame or save it as Parquet."
            )
        wanted = arrays_of_runs({path: dataset.shape or () for path, dataset in datasets.items()})
        check_unpacked(sum(datasets[path].nbytes for path in wanted), source.origin)
        arrays = {path: _values(datasets[path]) for path in wanted}
    return table_of_arrays(arrays, source, [path for path in datasets if path not in arrays])


@contextmanager
def opened(source: Source, what: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The open file and its datasets by path, limited to --member. No values are read yet."""
    h5py = source.import_optional("h5py", what)
    with source.parsing(what), h5py.File(BytesIO(source.content), "r") as file:
        nodes = {}
        file.visititems(nodes.__setitem__)
        paths = [path for path, node in nodes.items() if isinstance(node, h5py.Dataset)]
        datasets = {path: nodes[path] for path in in_member(paths, source)}
        for path, dataset in datasets.items():
            if dataset.is_virtual or dataset.external:
                raise InputError(
                    f"The values of {path!r} in {source.origin} lie in other files. Save them in "
                    "this one, or choose another group with --member."
                )
        yield file, datasets


def _values(dataset: Any) -> np.ndarray:
    values = dataset[()]
    if "_FillValue" in dataset.attrs and values.dtype.kind in "iuf":
        return np.ma.masked_equal(values, np.ravel(dataset.attrs["_FillValue"])[0])
    return values
