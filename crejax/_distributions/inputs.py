"""`Inputs`: distributions by name with their dependence. Every form of inputs becomes one."""

import os
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from crejax._distributions import copula
from crejax._distributions.components import array_notices, blocks_of, components_of, element_names
from crejax._distributions.description import Description, naming
from crejax._distributions.joint import JointDistribution
from crejax._distributions.marginals import Marginal, class_names
from crejax._errors import InputError, did_you_mean
from crejax._files import PathLike

# A bare multivariate normal is accepted too, but naming its type here would import SciPy.
InputsLike = Mapping[Any, Any] | PathLike


class Inputs(dict[Any, Any]):
    """Distributions by name, with the rank correlations between them.

    It is accepted wherever a dict of inputs is. The dependence is a Gaussian copula: each input
    keeps its own distribution, and their normal scores are jointly normal.

    It is a dict. Assignment, `|` and `copy` keep the correlations and groups, while `dict(inputs)`
    and `{**inputs}` lose them. Deleting an input also deletes its correlations.

    Args:
        distributions: `{name: distribution}`, a SALib problem or the path of an inputs file. A
            number is a constant. A distribution of an array, or a list of distributions, gives
            the columns k[0], k[1] and so on. To name those columns, use a tuple as the key.
        rank_correlation: Spearman correlations, as `{("a", "b"): 0.6}` or as a matrix over all
            the columns. A pair that is left out is uncorrelated.
        groups: `{name: inputs}` that an analysis treats as one, unless it is given other groups.

    Attributes:
        rank_correlation: The Spearman correlations by pair of columns, including those of any
            multivariate normal. Read-only.
        groups: The columns of each group. Read-only.

    Example:
        >>> import crejax
        >>> from scipy import stats
        >>> inputs = crejax.Inputs(
        ...     {"load": stats.norm(10, 2), "size": stats.uniform([1, 2], 0.1)},
        ...     rank_correlation={("load", "size[0]"): 0.6},
        ...     groups={"beam": "size"},
        ... )
        >>> dict(inputs.rank_correlation)
        {('load', 'size[0]'): 0.6}
        >>> dict(inputs.groups)
        {'beam': ('size[0]', 'size[1]')}
    """

    _corners: dict[str, Any] = {}  # noqa: RUF012 (for inputs that an earlier release pickled)

    def __init__(
        self,
        distributions: InputsLike | Any,
        rank_correlation: Mapping[tuple[str, str], float] | Any = None,
        *,
        groups: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        described = _described(distributions)
        super().__init__(described.distributions)
        self._marginals, implied = _flattened(self)
        names = [marginal.name for marginal in self._marginals]
        # `_stated` holds the correlations that the user gave. `_pairs` adds those that are implied
        # by multivariate distributions.
        self._stated = copula.checked_pairs(described.rank_correlation, names)
        if rank_correlation is not None:
            self._stated |= copula.checked_pairs(rank_correlation, names)
        if twice := sorted(implied.keys() & self._stated.keys()):
            raise InputError(
                f"{twice[0][0]!r} and {twice[0][1]!r} have a correlation from their multivariate "
                "distribution. Leave them out of rank_correlation."
            )
        self._pairs = implied | self._stated
        self._correlation = copula.score_correlation(self._pairs, names)
        self._groups = _checked_groups(described.groups if groups is None else groups, names)
        self._notices = tuple(dict.fromkeys([*described.notices, *array_notices(self)]))
        self._corners = dict(described.corners)

    @property
    def rank_correlation(self) -> Mapping[tuple[str, str], float]:
        """The Spearman correlations by pair of columns, including a multivariate normal's."""
        return MappingProxyType(as_inputs(self)._pairs)

    @property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        """The columns of each group."""
        return MappingProxyType(as_inputs(self)._groups)

    def copy(self) -> Self:
        """Make a shallow copy that keeps the correlations and groups.

        Returns:
            A new `Inputs`, which can be changed without changing this one.

        Example:
            >>> import crejax
            >>> from scipy import stats
            >>> inputs = crejax.Inputs({"a": stats.norm(), "b": stats.norm()}, {("a", "b"): 0.5})
            >>> wider = inputs.copy()
            >>> wider["b"] = stats.norm(0, 3)
            >>> print(inputs["b"].std(), wider["b"].std(), dict(wider.rank_correlation))
            1.0 3.0 {('a', 'b'): 0.5}
        """
        return self | {}

    def __or__(self, other: Any) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        if not isinstance(other, dict):
            return NotImplemented
        return self._joined(self, other)

    def __ror__(self, other: Any) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        if not isinstance(other, dict):
            return NotImplemented
        return self._joined(other, self)

    def __ior__(self, other: Any) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        self.update(other)
        if isinstance(other, Inputs):
            # Not `|=`, because a copy shares these dicts with its original.
            self._stated = self._stated | other._stated
            self._groups = self._groups | other._groups
            self._corners = self._corners | other._corners
            self._marginals = ()  # This makes `as_inputs` check the inputs again.
        return self

    def __getstate__(self) -> dict[str, Any]:
        # The marginals are only a cache, and some hold functions that cannot be pickled.
        return vars(self) | {"_marginals": ()}

    def __repr__(self) -> str:
        extras = {"rank_correlation": self._stated, "groups": self._groups}
        keywords = "".join(f", {key}={value}" for key, value in extras.items() if value)
        return f"Inputs({super().__repr__()}{keywords})"

    def _joined(self, first: dict[Any, Any], second: dict[Any, Any]) -> Self:
        """`first | second`, without the checks of `__init__`. They run when it is next used."""
        joined = dict.__new__(type(self))
        vars(joined).update(vars(self))
        joined |= first
        joined |= second
        return joined


def as_inputs(source: InputsLike | Any) -> Inputs:
    """Check inputs in any accepted form. The result maps each column to a scalar distribution."""
    if isinstance(source, Inputs) and _is_flat(source):
        return source
    inputs = Inputs(source)
    inputs.clear()
    inputs.update({marginal.name: marginal.distribution for marginal in inputs._marginals})
    inputs._stated = inputs._pairs
    return inputs


def joint_of(source: InputsLike | Any) -> JointDistribution[Marginal]:
    """The joint distribution of the scalar columns, which is what the package computes with."""
    inputs = as_inputs(source)
    return JointDistribution(
        inputs._marginals, inputs._correlation, inputs._groups, inputs._notices
    )


def corners_of(source: InputsLike | Any) -> dict[str, Any] | None:
    """The [corners] of the study file that the inputs came from, if it has any."""
    return as_inputs(source)._corners or None


def with_corners(source: InputsLike | Any, corners: Mapping[str, Any]) -> Inputs:
    inputs = as_inputs(source).copy()
    inputs._corners = dict(corners)
    return inputs


def _is_flat(inputs: Inputs) -> bool:
    """Whether each entry is one scalar column, unchanged since the inputs were last checked."""
    return 0 < len(inputs) == len(inputs._marginals) and all(
        name == marginal.name and distribution is marginal.distribution
        for (name, distribution), marginal in zip(inputs.items(), inputs._marginals, strict=True)
    )


def _described(source: Any) -> Description:
    """Read any accepted form of inputs. The readers are imported late, as they need scipy.stats."""
    if isinstance(source, Inputs) and source:
        return _surviving(source)
    if isinstance(source, str | os.PathLike):
        from crejax._distributions.files.toml_inputs import read_inputs_file

        return read_inputs_file(source)
    if isinstance(source, Mapping) and source:
        # A SALib problem has "bounds" and a list of "names". Any other mapping holds distributions.
        if "bounds" not in source or np.asarray(source.get("names", 0), dtype=object).ndim != 1:
            return Description(source)
        from crejax._distributions.files.salib_problems import from_problem

        return from_problem(source)
    if class_names(source, "scipy") or class_names(source, "numpyro"):
        size = components_of(source).distributions.size
        if size > 1:
            return Description({tuple(f"x{i + 1}" for i in range(size)): source})
    raise InputError(
        "inputs must map at least one name to a distribution, like "
        "{'load': scipy.stats.norm(10, 2)}, or be the path of an inputs file."
    )


def _surviving(inputs: Inputs) -> Description:
    """Describe the inputs without the correlations and group memberships of deleted ones."""
    names = {marginal.name for marginal in _flattened(inputs)[0]}
    groups = {name: [m for m in members if m in names] for name, members in inputs._groups.items()}
    return Description(
        dict(inputs),
        {pair: rank for pair, rank in inputs._stated.items() if names.issuperset(pair)},
        {name: members for name, members in groups.items() if members},
        inputs._notices,
        {name: values for name, values in inputs._corners.items() if name in names},
    )


def _flattened(inputs: Mapping[Any, Any]) -> tuple[tuple[Marginal, ...], copula.Pairs]:
    """A marginal for each column, and the rank correlations of multivariate distributions."""
    marginals: dict[str, Marginal] = {}
    pairs: copula.Pairs = {}
    for key, value in inputs.items():
        for name in key if isinstance(key, tuple) else [key]:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"The input name {name!r} is blank or not text. Name each input.")
        with naming(key):
            distributions, correlation = components_of(value)
            names = key if isinstance(key, tuple) else element_names(key, distributions.shape)
            if not 0 < distributions.size == len(names):
                raise InputError(f"It describes {distributions.size} numbers. Give each one name.")
        for name, distribution in zip(names, distributions.flat, strict=True):
            if name in marginals:
                raise InputError(f"Two inputs are named {name!r}. Rename one.")
            marginals[name] = Marginal(name, distribution)
        if correlation is not None:
            pairs |= copula.rank_pairs(correlation, names)
    return tuple(marginals.values()), pairs


def _checked_groups(groups: Any, names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The columns of each group. The name of a vector stands for all its elements."""
    columns = {name: [name] for name in names}
    columns |= {block.name: element_names(block.name, block.shape) for block in blocks_of(names)}
    if not isinstance(groups, Mapping):
        raise InputError("groups must map names to inputs, like {'size': ['width', 'height']}.")
    checked: dict[str, tuple[str, ...]] = {}
    group_of: dict[str, str] = {}
    for group, members in groups.items():
        several = isinstance(members, Iterable) and not isinstance(members, str)
        for member in members if several else [members]:
            if not isinstance(member, str) or member not in columns:
                raise InputError(
                    f"The group {group!r} names {member!r}, which is not an input. "
                    + did_you_mean(str(member), columns)
                )
            for column in columns[member]:
                if column in group_of:
                    raise InputError(
                        f"{column!r} is in the group {group_of[column]!r} and again in {group!r}. "
                        "Put each input in one group only."
                    )
                group_of[column] = group
                checked[str(group)] = (*checked.get(str(group), ()), column)
    return checked
