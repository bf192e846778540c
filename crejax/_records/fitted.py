"""The kinds of model that can be fitted to a table, as results name them."""

from typing import Literal

ModelKind = Literal["gaussian process", "networks"]
