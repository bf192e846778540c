"""The worked example that introduces the plain estimator."""

import doctest

from crejax._kernels import definitions


def test_the_example_gives_its_closed_form():
    outcome = doctest.testmod(definitions)
    assert outcome.attempted > 0 and outcome.failed == 0
