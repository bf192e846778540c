"""The user's groups of inputs, checked and turned into factors."""

from collections.abc import Iterable, Mapping, Sequence

from crejax._errors import InputError
from crejax._methods.method import Factors
from crejax._reading.selection.names import resolve


def factors_of(names: Sequence[str], groups: Mapping[str, Iterable[str]] | None) -> Factors:
    """The columns of each input or group. A group stands where its first member stood."""
    group_of: dict[str, str] = {}
    for group, members in (groups or {}).items():
        members = [members] if isinstance(members, str) else list(members)
        if not members or not str(group).strip():
            raise InputError(f"The group {group!r} needs a name and at least one input: NAME=a,b.")
        for member in members:
            try:
                member = resolve(member, names)
            except InputError as error:
                raise InputError(f"The group {group!r} has an unknown input. {error}") from None
            if member in group_of:
                raise InputError(
                    f"The groups overlap: {member!r} is in {group_of[member]!r} and again in "
                    f"{group!r}. Put each input in one group only."
                )
            group_of[member] = str(group)
    if clashes := [name for name in names if name in group_of.values() and name not in group_of]:
        raise InputError(f"The group {clashes[0]!r} has the name of another input. Rename it.")
    factors: dict[str, tuple[int, ...]] = {}
    for column, name in enumerate(names):
        factor = group_of.get(name, name)
        factors[factor] = (*factors.get(factor, ()), column)
    return factors
