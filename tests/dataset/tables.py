"""A short way from arrays to a dataset."""

from crejax._dataset.dataset import column_of, datasets_of
from crejax._dataset.declared import Declared
from crejax._reading.selection.select import Selection


def dataset_of(x, y=None, names=None, **declared):
    names = names or [f"x{j}" for j in range(x.shape[1])]
    inputs = {name: column_of(column) for name, column in zip(names, 1.0 * x.T, strict=True)}
    selection = Selection(inputs, {"y": column_of(1.0 * x.sum(axis=1) if y is None else y)}, [])
    groups = {name: (j,) for j, name in enumerate(names)}
    return next(datasets_of(selection, groups, Declared(**declared)))
