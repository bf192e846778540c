"""A simulator that is a program: its command and templates, and one run of it in a folder."""

import json
import os
import shlex
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path, PurePath
from typing import Any

from crejax._errors import InputError
from crejax._files import expanded
from crejax._running.external.outputs import Output, checked_output, extract, is_inside
from crejax._running.external.processes import STARTING, run_program
from crejax._running.external.runner import STANDARD_ERROR, STANDARD_OUTPUT, Outcome, digest
from crejax._running.external.templates import BRACES, SourceFile, Template, Values, read_source

# What was run in a folder and how it ended. It is empty until the program has ended.
RECEIPT = "crejax.json"
_SHELL_WORDS = frozenset({"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1", "&>"})
# Stands for a space within a placeholder while the command is split. No command can hold it.
_KEPT_SPACE = "\0"
# Python's timers overflow not far above this, which is 24 days.
_MAX_TIMEOUT_SECONDS = 2e6


@dataclass(frozen=True)
class Command:
    """A program as the user described it, checked as far as it can be without the inputs.

    Attributes:
        arguments: As typed, with the program first.
        sources: The templates.
        outputs: Where each output is found.
        timeout: In seconds.
        home: The folder from which relative paths start.
    """

    arguments: tuple[str, ...]
    sources: tuple[SourceFile, ...]
    outputs: tuple[Output, ...]
    timeout: float | None
    home: Path

    @classmethod
    def of(cls, command: Any, templates: Any, outputs: Any, timeout: Any, home: Path) -> "Command":
        if not isinstance(outputs, Mapping) or not outputs:
            raise InputError(
                "A command needs outputs. Give each a name and a regular expression that finds "
                r"it in what the program prints, such as 'gain = (\S+)'."
            )
        is_number = isinstance(timeout, Real) and not isinstance(timeout, bool)
        if timeout is not None and not (is_number and float(timeout) > 0):
            raise InputError(f"timeout is {timeout!r}. Give a number of seconds above 0.")
        return cls(
            _arguments_of(command),
            _sources_of(templates, home),
            tuple(checked_output(str(name), given) for name, given in outputs.items()),
            None if timeout is None or float(timeout) > _MAX_TIMEOUT_SECONDS else float(timeout),
            home,
        )

    def runner(self, names: Collection[str], *, is_local: bool) -> "CommandRunner":
        """Bind the placeholders to the inputs' `names`. Only a local program can be looked for."""
        program, *others = (Template.of_text(text, names, "the command") for text in self.arguments)
        if program.placeholders:
            raise InputError("The program's name has a placeholder. Pass the value as an argument.")
        files = tuple(
            (
                source.name,
                Template.of_bytes(source.data, names, repr(source.name)),
                source.executable,
            )
            for source in self.sources
        )
        return CommandRunner(
            self._program(is_local),
            tuple(others),
            files,
            self.outputs,
            self.timeout,
            digest(self.arguments, sorted(source[:2] for source in self.sources)),
        )

    def _program(self, is_local: bool) -> str:
        """The program as a run must name it, since a run starts in a folder of its own."""
        program = self.arguments[0]
        path = expanded(program)
        is_bare = PurePath(program).name == program
        if is_bare and (on_path := shutil.which(program)):
            # Not resolved, since a virtual environment's python is a link.
            return str(Path(on_path).absolute()) if is_local else program
        if any(source.name == path.as_posix() and source.executable for source in self.sources):
            return f"./{path.as_posix()}"
        if shutil.which(str(self.home / path)):
            return str(self.home / path)
        if not is_local:
            return program
        if (self.home / path).is_file():
            raise InputError(
                f"The program {program!r} is not executable. Make it so with chmod +x, or start "
                "the command with its interpreter."
            )
        raise InputError(f"The program {program!r} was not found. Install it, or give its path.")

    def files_left_behind(self) -> list[str]:
        """Arguments that name a file at home, which a run will not find in its own folder."""
        present = {source.name for source in self.sources} | {out.file for out in self.outputs}
        return [
            argument
            for argument in self.arguments[1:]
            if not PurePath(argument).anchor
            and PurePath(argument).as_posix() not in present
            and os.path.isfile(self.home / argument)  # noqa: PTH113 (Path raises on a long name)
        ]


@dataclass(frozen=True)
class CommandRunner:
    """A `Command` whose placeholders are bound. `files` are (name, template, executable)."""

    program: str
    arguments: tuple[Template, ...]
    files: tuple[tuple[str, Template, bool], ...]
    outputs: tuple[Output, ...]
    timeout: float | None
    command_digest: str

    @property
    def output_names(self) -> list[str]:
        return [output.name for output in self.outputs]

    @property
    def fingerprint(self) -> str:
        searches = sorted(
            (out.name, out.pattern.pattern, out.pattern.flags, out.file, out.match == "first")
            for out in self.outputs
        )
        return f"{self.command_digest}-{digest(searches)}"

    @property
    def templates(self) -> list[Template]:
        return [*self.arguments, *(template for _, template, _ in self.files)]

    def check(self, points: Sequence[Values]) -> None:
        for template in self.templates:
            template.check(points)

    def run(self, values: Values, folder: Path, keep: bool) -> Outcome:
        # The program may have finished here without its row reaching the table.
        receipt = read_receipt(folder) or {}
        same = {"simulator": self.command_digest, "inputs": values, "failure": None}
        failure = None
        if not same.items() <= receipt.items():
            failure = self._execute(values, folder)
        outcome = Outcome({}, failure) if failure else extract(self.outputs, folder)
        if not keep and outcome.failure is None:
            shutil.rmtree(folder, ignore_errors=True)
        return outcome

    def _execute(self, values: Values, folder: Path) -> str | None:
        """Run the program in a fresh folder, where no old result can be taken for a new one."""
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            shutil.rmtree(folder)
            folder.mkdir()
        for name, template, executable in self.files:
            path = folder / name
            if "/" in name:
                path.parent.mkdir(parents=True, exist_ok=True)
            if executable:
                with STARTING:
                    path.write_bytes(template.data(values))
                path.chmod(path.stat().st_mode | 0o100)
            else:
                path.write_bytes(template.data(values))
        arguments = [self.program, *(template.text(values) for template in self.arguments)]
        # The receipt is opened first, so that a run whose folder has been replaced in the meantime
        # cannot write to the new one. It is written last, so that on a full disk this raises
        # before an output that was cut short is read.
        with (
            (folder / RECEIPT).open("wb") as receipt,
            (folder / STANDARD_OUTPUT).open("wb", buffering=0) as out,
            (folder / STANDARD_ERROR).open("wb", buffering=0) as err,
        ):
            failure = run_program(arguments, folder, out, err, self.timeout)
            facts = {
                "format": 1,
                "simulator": self.command_digest,
                "command": arguments,
                "inputs": values,
                "failure": failure,
            }
            receipt.write(json.dumps(facts).encode() + b"\n")
        return failure


def read_receipt(folder: Path) -> dict[str, Any] | None:
    """The receipt of the run in a folder, or None if no program has ended there."""
    try:
        receipt = json.loads((folder / RECEIPT).read_bytes())
    except (OSError, ValueError):
        return None
    return receipt if isinstance(receipt, dict) and receipt.get("format") == 1 else None


def _arguments_of(command: Any) -> tuple[str, ...]:
    if isinstance(command, os.PathLike):
        command = [command]
    if isinstance(command, str) and _KEPT_SPACE not in command:
        command = _split(command)
    is_list = isinstance(command, list | tuple)
    if not is_list or not command or not all(map(_is_argument, command)) or not command[0]:
        raise InputError(
            f"The command is {command!r}. Give text such as 'ngspice -b filter.cir', or a list of "
            "arguments that are all text."
        )
    return tuple(map(os.fspath, command))


def _is_argument(argument: Any) -> bool:
    return isinstance(argument, str | os.PathLike) and "\0" not in str(argument)


def _split(command: str) -> list[str]:
    """Split at spaces and honour quotes, as a shell does. On Windows a backslash is ordinary."""
    command = BRACES.sub(lambda match: match[0].replace(" ", _KEPT_SPACE), command)
    try:
        words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise InputError(f"The command cannot be split: {error}. Check its quotes.") from None
    for word in _SHELL_WORDS.intersection(words, command.split()):
        raise InputError(
            f"The command has {word!r}, but it runs without a shell. Put such steps in a script. "
            "Standard output is kept and searched without any redirection."
        )
    return [word.replace(_KEPT_SPACE, " ") for word in words]


def _sources_of(templates: Any, home: Path) -> tuple[SourceFile, ...]:
    """A template keeps its path if that lies within `home`, and otherwise only its name."""
    if isinstance(templates, str | os.PathLike):
        templates = [templates]
    is_list = isinstance(templates, Iterable) and not isinstance(templates, Mapping)
    paths: list[Any] = list(templates) if is_list else [None]
    if not all(map(_is_argument, paths)):
        raise InputError(f"templates is {templates!r}. Give a list of paths.")
    taken = {RECEIPT, STANDARD_OUTPUT, STANDARD_ERROR}
    sources = []
    for path in map(expanded, paths):
        name = path.as_posix() if is_inside(path) else path.name
        if name in taken:
            raise InputError(f"A run's folder would have two files named {name!r}. Rename one.")
        taken.add(name)
        sources.append(read_source(home / path, name))
    return tuple(sources)
