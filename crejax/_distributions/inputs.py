"""`Inputs`: distributions by name with their dependence, and the one door that all inputs enter."""

import os
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from crejax._distributions import copula
from crejax._distributions.components import blocks_of, components_of, element_names
from crejax._distributions.description import Description, naming
from crejax._distributions.joint import JointDistribution
from crejax._distributions.marginals import Marginal, class_names
from crejax._errors import Finding, InputError, did_you_mean
from crejax._files import PathLike

# Also a bare multivariate normal, which no annotation can name without importing SciPy.
InputsLike = Mapping[Any, Any] | PathLike


class Inputs(dict[Any, Any]):
    """Distributions by name, with the rank correlations between them.

    Accepted wherever a dict of inputs is. The dependence is a Gaussian copula: each input keeps
    its own distribution, and their normal scores are jointly normal. It is a dict, and `|` and
    `copy` keep the correlations, while `dict(inputs)` and `{**inputs}` lose them.

    Args:
        distributions: `{name: distribution}`, a SALib problem or the path of an inputs file. A
            number is a constant. A distribution of an array, or a list of distributions, gives
            the columns k[0], k[1] and so on, unless a tuple of names stands for its key.
        rank_correlation: Spearman's, as `{("a", "b"): 0.6}` or as a matrix over all the columns.
            A pair that is left out has none.
        groups: `{name: inputs}` that an analysis treats as one, unless it is given other groups.
    """

    def __init__(
        self,
        distributions: InputsLike | Any,
        rank_correlation: Mapping[tuple[str, str], float] | Any = None,
        *,
        groups: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        described = _described(distributions)
        super().__init__(described.laws)
        self._marginals, implied = _flattened(self)
        names = [marginal.name for marginal in self._marginals]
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
        self._notices: tuple[Finding, ...] = described.notices

    @property
    def rank_correlation(self) -> Mapping[tuple[str, str], float]:
        """By pair of columns, with those that a multivariate normal brings."""
        return MappingProxyType(as_inputs(self)._pairs)

    @property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        """The columns of each group."""
        return MappingProxyType(as_inputs(self)._groups)

    def copy(self) -> Self:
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
            self._stated, self._groups = self._stated | other._stated, self._groups | other._groups
            self._marginals = ()  # so that `as_inputs` looks again
        return self

    def __getstate__(self) -> dict[str, Any]:
        # The marginals are only a cache, and some hold functions that cannot be pickled.
        return vars(self) | {"_marginals": ()}

    def __repr__(self) -> str:
        extras = {"rank_correlation": self._stated, "groups": self._groups}
        keywords = "".join(f", {key}={value}" for key, value in extras.items() if value)
        return f"Inputs({super().__repr__()}{keywords})"

    def _joined(self, first: dict[Any, Any], second: dict[Any, Any]) -> Self:
        joined = dict.__new__(type(self))
        vars(joined).update(vars(self))
        joined |= first
        joined |= second
        return joined


def as_inputs(given: InputsLike | Any) -> Inputs:
    """Check whatever stands for inputs. The result maps each column to a scalar distribution."""
    if isinstance(given, Inputs) and _is_flat(given):
        return given
    inputs = Inputs(given)
    inputs.clear()
    inputs.update({marginal.name: marginal.distribution for marginal in inputs._marginals})
    inputs._stated = inputs._pairs
    return inputs


def joint_of(given: InputsLike | Any) -> JointDistribution[Marginal]:
    """The joint distribution of the scalar columns, which is what the package computes with."""
    inputs = as_inputs(given)
    return JointDistribution(
        inputs._marginals, inputs._correlation, inputs._groups, inputs._notices
    )


def _is_flat(inputs: Inputs) -> bool:
    return 0 < len(inputs) == len(inputs._marginals) and all(
        name == marginal.name and law is marginal.distribution
        for (name, law), marginal in zip(inputs.items(), inputs._marginals, strict=True)
    )


def _described(given: Any) -> Description:
    if isinstance(given, Inputs) and given:
        return _surviving(given)
    if isinstance(given, str | os.PathLike):
        from crejax._distributions.files.toml_inputs import read_inputs_file

        return read_inputs_file(given)
    if isinstance(given, Mapping) and given:
        if "bounds" not in given or np.asarray(given.get("names", 0), dtype=object).ndim != 1:
            return Description(given)
        from crejax._distributions.files.salib_problems import from_problem

        return from_problem(given)
    if class_names(given, "scipy") or class_names(given, "numpyro"):
        size = components_of(given).distributions.size
        if size > 1:
            return Description({tuple(f"x{i + 1}" for i in range(size)): given})
    raise InputError(
        "inputs must map at least one name to a distribution, like "
        "{'load': scipy.stats.norm(10, 2)}, or be the path of an inputs file."
    )


def _surviving(inputs: Inputs) -> Description:
    """An input that was deleted takes its correlations and its place in a group with it."""
    names = {marginal.name for marginal in _flattened(inputs)[0]}
    groups = {name: [m for m in members if m in names] for name, members in inputs._groups.items()}
    return Description(
        dict(inputs),
        {pair: rank for pair, rank in inputs._stated.items() if names.issuperset(pair)},
        {name: members for name, members in groups.items() if members},
        inputs._notices,
    )


def _flattened(given: Mapping[Any, Any]) -> tuple[tuple[Marginal, ...], copula.Pairs]:
    """A marginal for each column, and the rank correlations of multivariate distributions."""
    marginals: dict[str, Marginal] = {}
    pairs: copula.Pairs = {}
    for key, value in given.items():
        for name in key if isinstance(key, tuple) else [key]:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"The input name {name!r} is blank or not text. Name each input.")
        with naming(key):
            laws, correlation = components_of(value)
            names = key if isinstance(key, tuple) else element_names(key, laws.shape)
            if not 0 < laws.size == len(names):
                raise InputError(f"It describes {laws.size} numbers. Give one for each name.")
        for name, law in zip(names, laws.flat, strict=True):
            if name in marginals:
                raise InputError(f"Two inputs are named {name!r}. Rename one.")
            marginals[name] = Marginal(name, law)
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
