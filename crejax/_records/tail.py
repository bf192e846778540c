"""Which end of an output is the danger."""

from typing import Literal

from crejax._errors import InputError

Tail = Literal["upper", "lower"]


def sign_of(tail: object) -> int:
    """CRE weighs the upper tail, so the lower tail's is that of the negative. Checks `tail`."""
    if tail not in ("upper", "lower"):
        raise InputError(f"tail is {tail!r}. Choose 'upper' or 'lower'.")
    return -1 if tail == "lower" else 1
