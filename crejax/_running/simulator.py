"""`Simulator`: a model whose runs are expensive, and how and where to make them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

from crejax._errors import InputError, check_count
from crejax._files import PathLike, check_writable, expanded
from crejax._running.external.command import Command


class Setup(NamedTuple):
    """A `Simulator`'s checked arguments. The store's path is absolute."""

    run: Command | Callable[[Any], Any]
    store: Path | None
    jobs: int | None
    executor: Executor | None
    retry_failed: bool
    reparse: bool
    accept_changes: bool


class Simulator:
    r"""A model whose runs are expensive: a program, or a Python function of one run.

    Give it to `analyze_model` in place of a model. Making one checks it and runs nothing. A run
    that fails is recorded with its reason, and the others go on.

    Args:
        run: A command, as text or a list of arguments. It runs without a shell, in a new folder
            for each run. Or a function from `{name: value}` to a number or `{name: number}`.
        templates: Files, folders or patterns such as `"*.inp"`, which are copied into each run's
            folder. In them and in the command, `{{name}}` becomes that input's value.
            `{{name:8}}` fills eight columns, `{{name:10.3e}}` has that format, `{{name / 2}}` is
            arithmetic, and `{{run}}` is the run's number.
        outputs: For a command, `{name: regular expression}`. The expression's group is the
            number, and standard output is searched. To search a file, or take the first of several
            matches, give `{"pattern": ..., "file": ..., "match": "first"}` as the value. With
            `"match": "all"`, the matches become the outputs `name[0]`, `name[1]` and so on.
        timeout: The seconds after which a command and its children are ended.
        exit_codes: The codes with which a command ends a good run.
        store: The path of the table of runs, a CSV file. Each run is added as it ends, and runs
            that it already holds are not made again. Without it, no run outlives the call.
        jobs: The most runs at once. By default it is one, or as many as the `executor` takes.
        executor: Any `concurrent.futures.Executor`, such as that of a Dask client.
        retry_failed: First make the store's failed runs again.
        reparse: First read the stored runs' outputs again from their folders.
        accept_changes: Keep the stored runs although the command, a template or the function
            has changed. Use it only if the change cannot alter their results.
        folder: Where the relative paths of the program and the templates start.

    Attributes:
        store: The absolute path of the table of runs, or None.

    Raises:
        ValueError: If a template cannot be read, a pattern is not valid, or arguments conflict.

    Example:
        In 3a + 4b with standard normal inputs, the index of b is 1 - 3/5.

        >>> import crejax, jax
        >>> from scipy.stats import norm
        >>> def slow(run):
        ...     return 3 * run["a"] + 4 * run["b"]
        >>> simulator = crejax.Simulator(slow, store="runs.csv")
        >>> inputs = {"a": norm(), "b": norm()}
        >>> result = crejax.analyze_model(simulator, inputs, key=jax.random.key(0), samples=100)
        >>> round(result.to_dict()["outputs"]["y"]["first"]["b"]["value"], 2)
        0.4

        A program is described like this:

        >>> simulator = crejax.Simulator(
        ...     "ngspice -b filter.cir",
        ...     templates=["examples/filter/filter.cir"],
        ...     outputs={"peak": r"^peak\s*=\s*(\S+)"},
        ...     timeout=60,
        ... )
    """

    def __init__(
        self,
        run: str | Sequence[PathLike] | Callable[[dict[str, Any]], Any],
        *,
        templates: Iterable[PathLike] = (),
        outputs: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        exit_codes: Iterable[int] = (0,),
        store: PathLike | None = None,
        jobs: int | None = None,
        executor: Executor | None = None,
        retry_failed: bool = False,
        reparse: bool = False,
        accept_changes: bool = False,
        folder: PathLike = ".",
    ) -> None:
        path = _store_path(store)
        if callable(run):
            has_settings = outputs is not None or timeout is not None or exit_codes != (0,)
            if templates or has_settings or reparse:
                raise InputError(
                    "templates, outputs, timeout, exit_codes and reparse are for a command. A "
                    "function names its outputs by returning a dict, and cannot be stopped."
                )
            what = run
        else:
            home = expanded(folder).absolute()
            what = Command.of(run, templates, outputs, timeout, exit_codes, home, path)
        if jobs is not None:
            check_count("jobs", jobs, minimum=1)
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(
                f"executor is a {type(executor).__name__}. Give a concurrent.futures.Executor, "
                "such as a Dask client's get_executor(pure=False)."
            )
        if store is None and (retry_failed or reparse or accept_changes):
            raise InputError("retry_failed, reparse and accept_changes need a store. Give one.")
        self._setup = Setup(what, path, jobs, executor, retry_failed, reparse, accept_changes)

    @property
    def store(self) -> Path | None:
        """The absolute path of the table of runs, or None."""
        return self._setup.store


def setup_of(simulator: Simulator) -> Setup:
    """The contents of a `Simulator`, for use within the package."""
    return simulator._setup


def _store_path(store: Any) -> Path | None:
    if store is None:
        return None
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"store is {store!r}. Give the path of a CSV file.")
    check_writable(store)
    # Links are followed, so that every name of one table leads to the same lock.
    path = expanded(store).resolve()
    if expanded(store).exists() and not path.is_file():
        raise InputError(f"{str(store)!r} cannot be read back. Give a file for the table of runs.")
    return path
