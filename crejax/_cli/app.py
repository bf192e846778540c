"""The `crejax` command. Nothing here imports JAX, so that `--help` answers at once."""

import atexit
import gc
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Annotated

import typer

from crejax._cli.analyze import analyze
from crejax._cli.cache import compilation_cache
from crejax._cli.output import complain
from crejax._cli.plan import plan
from crejax._cli.run import run
from crejax._cli.sample import sample
from crejax._errors import CrejaxWarning, InputError
from crejax._running.external.processes import present_environment
from crejax._version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (analyze, plan, run, sample):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"crejax {__version__}")
        raise typer.Exit


@app.callback()
def _top_level(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find which inputs drive an output's uncertainty, and which are worth tightening."""


def _show_warning(
    otherwise: Callable[..., None], message: Warning | str, *where: object, **more: object
) -> None:
    """Print crejax's warnings in one style, whether a result holds them or a reader issues them."""
    if isinstance(message, CrejaxWarning):
        complain("Warning", str(message))
    else:
        otherwise(message, *where, **more)


def _one_blas_thread() -> AbstractContextManager[None]:
    # Imported only now, since threadpoolctl sets a variable that a simulator must not inherit.
    from crejax._kernels.blas import one_blas_thread

    return one_blas_thread()


def main() -> None:
    """Run the command line. The exit code is 2 for bad input, and 1 if memory runs out."""
    # Importing JAX and tracing create many long-lived objects. Keep the garbage collector from
    # scanning them over and over, and once more at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.showwarning = partial(_show_warning, warnings.showwarning)
    try:
        with present_environment(), compilation_cache(), _one_blas_thread():
            # A pattern such as 'T_*' names columns, and must not be matched against files.
            app(prog_name="crejax", windows_expand_args=False)
    except InputError as error:
        complain("Error", str(error))
        sys.exit(2)
    except MemoryError:
        complain("Error", "Out of memory. Use fewer rows or columns, or --order 1.")
        sys.exit(1)
