"""The choice of the tail of an output that the CRE emphasises."""

from typing import Literal

from crejax._errors import InputError

Tail = Literal["upper", "lower"]


def sign_of(tail: object) -> int:
    """Check `tail`, and return the sign by which to multiply the output.

    CRE emphasises the upper tail, so the lower tail's CRE is that of the negated output.
    """
    if tail not in ("upper", "lower"):
        raise InputError(f"tail is {tail!r}. Choose 'upper' or 'lower'.")
    return -1 if tail == "lower" else 1
