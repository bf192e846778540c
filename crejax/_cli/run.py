"""`crejax run`: run a study's simulator, and keep the runs in a table."""

import shlex
import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from crejax._cli.flags import JsonFlag, ReportFlag, SeedFlag, flag
from crejax._cli.output import complain, emit
from crejax._cli.plan import check_plan_destinations, print_plan, write_plan
from crejax._cli.plan_flags import (
    DetailsFlag,
    OutputFlag,
    PlanFlags,
    SaveInputsFlag,
    Texts,
    with_plan_flags,
)
from crejax._errors import InputError
from crejax._files import check_writable, expanded
from crejax._present.text import printable
from crejax._progress import log_line

if TYPE_CHECKING:
    from crejax._distributions.inputs import Inputs
    from crejax._planning.choosing.questions import PlanQuestion
    from crejax._records.plan import Round
    from crejax._running.session import Session
    from crejax._running.simulator import Simulator
    from crejax._running.study import Study

_STORED = "The runs already in the table"
_MAX_REASONS_SHOWN = 3
_INTERRUPTED = 130  # The shell's exit code for Ctrl-C.


@with_plan_flags
def run(
    study: Annotated[
        Path, typer.Argument(help="A TOML file with the inputs, the simulator and its outputs.")
    ],
    out: Annotated[
        Path, flag("The table of runs, a CSV file. If it exists, it is continued.", metavar="FILE")
    ],
    runs: Annotated[
        int | None,
        typer.Option(
            "--runs",
            "--samples",
            "-n",
            min=1,
            help="How many runs the table is to hold. With a goal, the most: by default 100.",
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs", "-j", min=1, help="The most runs at once: 1, or with --dask no limit."
        ),
    ] = None,
    dask: Annotated[
        str | None, flag("Run on the Dask cluster whose scheduler is here.", metavar="ADDRESS")
    ] = None,
    sampling: Annotated[
        Literal["sobol", "lhs", "random"], flag("How the points are drawn, as in crejax sample.")
    ] = "sobol",
    seed: SeedFlag = 0,
    retry_failed: Annotated[
        bool, flag("Make the failed runs again.", "--retry-failed", panel=_STORED)
    ] = False,
    reparse: Annotated[
        bool, flag("Read the outputs again from the runs' folders.", "--reparse", panel=_STORED)
    ] = False,
    accept_changes: Annotated[
        bool,
        flag(
            "Keep them although the command or a template has changed.",
            "--accept-changes",
            panel=_STORED,
        ),
    ] = False,
    output: OutputFlag = None,
    *,
    planning: PlanFlags,
    as_json: JsonFlag = False,
    details: DetailsFlag = False,
    report: ReportFlag = None,
    save_inputs: SaveInputsFlag = None,
) -> None:
    """Run a simulator on a sample of its inputs. The same command goes on after an interruption.

    With a goal (--yield, --target or --budget), choose the runs that settle a plan, and print it.
    """
    import jax

    # JAX would reserve most of a GPU's memory, which the simulator may need.
    jax.config.update("jax_platforms", "cpu")

    from crejax._distributions.inputs import as_inputs, joint_of
    from crejax._running.session import open_session
    from crejax._running.study import read_study

    if not planning.has_goal and (
        planning != PlanFlags() or any((output, as_json, details, report, save_inputs))
    ):
        raise InputError("Some of these flags are for a plan. Give --yield, --target or --budget.")
    if planning.has_goal:
        from crejax._planning.choosing.sources import DEFAULT_RUNS

        if sampling != "sobol":
            raise InputError("With a goal, crejax chooses the runs. Leave out --sampling.")
        runs = runs or DEFAULT_RUNS
    if runs is None and not (retry_failed or reparse or accept_changes):
        raise InputError("Say how many runs the table is to hold, as in -n 100.")
    if runs is None and not expanded(out).exists():
        raise InputError(
            f"There is no table {str(out)!r}. Check the path, or give -n to start one."
        )
    check_writable(out, inputs=[study])
    inputs = as_inputs(study)
    described = read_study(study)
    if planning.has_goal:
        from crejax._planning.evaluators import varying_at_corners

        inputs = varying_at_corners(inputs, planning.corner_values(list(inputs), study))
    question_about = partial(_question, planning, inputs, study, output)
    # The columns of a series are known only after a run.
    is_known = planning.has_goal and not described.series
    question = question_about(list(described.outputs)) if is_known else None
    sources = [study, out, *filter(None, [planning.prices])]
    check_writable(out, inputs=sources[2:])
    origin = check_plan_destinations(sources, report, save_inputs) if planning.has_goal else None
    options = {"retry_failed": retry_failed, "reparse": reparse, "accept_changes": accept_changes}
    with _stopping_cleanly(out), _cluster(dask) as executor:
        simulator = _simulator(described, study, store=out, jobs=jobs, executor=executor, **options)
        with open_session(simulator, inputs) as session:
            # These are worth knowing before the long wait.
            for notice in [
                *(notice.sentence for notice in joint_of(inputs).notices),
                *session.notices,
            ]:
                complain("Warning", notice)
            session.notices.clear()
            if origin and runs:
                from crejax._planning.plan import plan_by_runs

                question = question or question_about(session.output_names(jax.random.key(seed)))
                log = partial(_log_round, by_risk=question.request.limits is not None)
                result = plan_by_runs(session, question, runs, jax.random.key(seed), log)
                print_plan(result, as_json=as_json, details=details, frontier=planning.frontier)
                write_plan(result, origin, report, save_inputs, study)
                return
            if runs is not None:
                chosen = int(session.runs().chosen.sum())
                session.sample(runs - chosen, jax.random.key(seed), sampling)
            elif not len(session.runs().x):
                raise InputError(f"{str(out)!r} has no runs of this study. Give -n to make some.")
            emit({"warnings": session.notices}, _summary(session, study, out), as_json=False)


def _question(
    planning: PlanFlags, inputs: "Inputs", path: Path, output: Texts, names: list[str]
) -> "PlanQuestion":
    """The goal and the offer, checked before any run is spent on them."""
    from crejax._distributions.corners import check_has_limits
    from crejax._planning.choosing.questions import PlanQuestion
    from crejax._planning.evaluators.base import InputSpace
    from crejax._reading.selection.names import expand

    bounds = planning.bounds(names, output, path)
    if not output:
        check_has_limits(planning.corner_values(list(inputs), path), bounds)
    outputs = list(dict.fromkeys([*expand(output, names), *(bounds or ())])) or names
    request = planning.request(list(inputs), outputs, bounds, path)
    question = PlanQuestion(InputSpace(inputs), request, planning.offer(list(inputs)), outputs)
    if names:  # A study without outputs gets the simulator's own error.
        question.outputs(names)
    return question


def _log_round(entry: "Round", *, by_risk: bool) -> None:
    from crejax._present.plan_text import round_line

    log_line(round_line(entry, by_risk=by_risk))


def _simulator(study: "Study", path: Path, **options: Any) -> "Simulator":
    from crejax._running.simulator import Simulator

    if "command" not in study.simulator:
        raise InputError(
            f"{str(path)!r} names no program to run. Add a [simulator] table with a line like "
            'command = "ngspice -b filter.cir", and set format = 3.'
        )
    settings = dict(study.simulator)
    command = settings.pop("command")
    return Simulator(command, outputs=study.outputs, folder=study.home, **settings, **options)


def _summary(session: "Session", study: Path, out: Path) -> str:
    runs = session.runs()
    count = len(runs.x)
    lines = [
        f"{out} holds {count:,} run{'s' * (count != 1)}: {count - len(runs.failures):,} succeeded "
        f"and {len(runs.failures):,} failed. Made now: {session.made:,}."
    ]
    for reason, times in Counter(runs.failures.values()).most_common(_MAX_REASONS_SHOWN):
        first = next(run for run, failure in runs.failures.items() if failure == reason)
        lines.append(f"  {times:,} failed, such as run {first}: {reason}")
    if runs.failures:
        lines.append(f"Their logs are in {session.root}. --retry-failed makes them again.")
    following = shlex.join(["crejax", "analyze", str(out), "--distributions", str(study)])
    lines.append(f"To rank the inputs: {following}")
    return "\n".join(map(printable, lines))


@contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask. Install it: pip install 'crejax[dask]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {str(error).rstrip('.')}. "
            "Give the address that it printed when it started."
        ) from None
    with client:
        # Not pure, or Dask would answer a retried run with its remembered failure.
        yield client.get_executor(pure=False)


@contextmanager
def _stopping_cleanly(out: Path) -> Iterator[None]:
    """Say why the runs stopped. `kill` and a closed terminal act as Ctrl-C, and end them too."""
    from crejax._running.first_failures import FirstRunsFailed

    replaced = []
    if threading.current_thread() is threading.main_thread():
        numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
        # A signal that is ignored, as under nohup, stays so.
        replaced = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in replaced:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        complain("Stopped", f"the finished runs are in {str(out)!r}. The same command goes on.")
        sys.exit(_INTERRUPTED)
    except FirstRunsFailed as error:
        complain("Error", *str(error).split("\n"))
        sys.exit(2)
    finally:
        for number in replaced:
            signal.signal(number, signal.SIG_DFL)
