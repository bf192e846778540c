"""Which method serves an output, and why the preferred ones do not."""

from collections.abc import Sequence
from typing import NamedTuple

from crejax._methods.bins.method import Bins
from crejax._methods.method import NO_REMARK, Method
from crejax._methods.pure_estimator import PureEstimator
from crejax._methods.surrogate.method import SurrogateMethod

# The methods that work from a table, in the order of preference.
METHODS: list[type[Method]] = [SurrogateMethod, PureEstimator, Bins]


class Choice(NamedTuple):
    """The chosen method, or None if none can serve, and the objections of those before it."""

    method: Method | None
    objections: dict[Method, str]


def choose_method(methods: Sequence[Method], output: str) -> Choice:
    """The first method that applies and has no objection."""
    objections = {}
    for method in methods:
        if not method.applies():
            continue
        objection = method.objection(output)
        if objection is None:
            return Choice(method, objections)
        if objection != NO_REMARK:
            objections[method] = objection
    return Choice(None, objections)
