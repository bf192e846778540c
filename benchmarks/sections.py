"""The command line of a benchmark that is made of sections and repeated over seeds."""

import argparse
from collections.abc import Callable, Sequence

Section = Callable[[], None]


def chosen_sections(
    description: str | None, sections: Sequence[Section], seeds: range
) -> tuple[list[Section], range]:
    """The sections and seeds that the command line asks for. Those given are the defaults."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", default=list(by_name))
    parser.add_argument("--seeds", type=int, default=len(seeds))
    flags = parser.parse_args()
    return [by_name[name] for name in flags.sections], range(flags.seeds)
