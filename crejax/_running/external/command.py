"""A simulator that is a program: its command, templates and outputs, as the user gave them."""

import os
import shlex
import shutil
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path, PurePath
from typing import Any

from crejax._errors import InputError
from crejax._files import expanded
from crejax._running.external.command_runner import CommandRunner
from crejax._running.external.outputs import Output, checked_output
from crejax._running.external.runner import digest
from crejax._running.external.sources import Source, read_sources
from crejax._running.external.templates import BRACES, Template

_SHELL_WORDS = frozenset({"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1", "&>"})
# Stands for a space within a placeholder while the command is split. No command can hold it.
_KEPT_SPACE = "\0"


@dataclass(frozen=True)
class Command:
    """A program as the user described it, checked as far as it can be without the inputs.

    Attributes:
        arguments: The command as typed, with the program first.
        sources: The templates.
        outputs: Where each output is found.
        timeout: In seconds.
        exit_codes: The exit codes of a successful run.
        home: The folder from which relative paths start.
    """

    arguments: tuple[str, ...]
    sources: tuple[Source, ...]
    outputs: tuple[Output, ...]
    timeout: float | None
    exit_codes: tuple[int, ...]
    home: Path

    @classmethod
    def of(
        cls,
        command: Any,
        templates: Any,
        outputs: Any,
        timeout: Any,
        exit_codes: Any,
        home: Path,
        store: Path | None,
    ) -> "Command":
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
            read_sources(_paths_of(templates), home, store),
            tuple(checked_output(str(name), given) for name, given in outputs.items()),
            None if timeout is None else float(timeout),
            _exit_codes_of(exit_codes),
            home,
        )

    def runner(self, names: Collection[str], *, is_local: bool) -> "CommandRunner":
        """Bind the placeholders to the inputs' `names`. Only a local program can be looked for."""
        program, *others = (Template.of_text(text, names, "the command") for text in self.arguments)
        if program.placeholders:
            raise InputError("The program's name has a placeholder. Pass the value as an argument.")
        files = {
            source.name: Template.of_bytes(source.data, names, repr(source.name))
            for source in self.sources
            if source.kind in ("file", "executable") and b"{" in source.data
        }
        files = {name: file for name, file in files.items() if file.placeholders or file.unfilled}
        parts: list[object] = [self.arguments, sorted(source[:2] for source in self.sources)]
        # Version 0.1.0 left arithmetic unfilled. Its runs of the same templates had other inputs,
        # so they must get another fingerprint.
        placeholders = (part for one in [*others, *files.values()] for part in one.placeholders)
        if not all(placeholder.is_input for placeholder in placeholders):
            parts.append("with arithmetic")
        return CommandRunner(
            self._program(is_local),
            tuple(others),
            self.sources,
            files,
            self.outputs,
            self.timeout,
            self.exit_codes,
            digest(*parts),
        )

    def _program(self, is_local: bool) -> str:
        """The program as a run must name it, since a run starts in a folder of its own."""
        program = self.arguments[0]
        path = expanded(program)
        is_bare = PurePath(program).name == program
        if is_bare and (on_path := shutil.which(program)):
            # Not resolved, since a virtual environment's python is a link.
            return str(Path(on_path).absolute()) if is_local else program
        if (path.as_posix(), "executable") in ((one.name, one.kind) for one in self.sources):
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


def _paths_of(templates: Any) -> list[Path]:
    if isinstance(templates, str | os.PathLike):
        templates = [templates]
    is_list = isinstance(templates, Iterable) and not isinstance(templates, Mapping)
    paths: list[Any] = list(templates) if is_list else [None]
    if not all(_is_argument(path) and path != "" for path in paths):
        raise InputError(f"templates is {templates!r}. Give a list of paths.")
    return list(map(expanded, paths))


def _exit_codes_of(given: Any) -> tuple[int, ...]:
    codes: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not codes or not all(isinstance(c, Integral) and str(c).isdecimal() for c in codes):
        raise InputError(f"exit_codes is {given!r}. List the codes of a good run, as in [0, 1].")
    return tuple(sorted(set(map(int, codes))))
