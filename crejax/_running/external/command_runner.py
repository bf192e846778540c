"""One run of a program: filling its folder, running it there, and reading its outputs."""

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from crejax._running.external import attempts
from crejax._running.external.attempts import Receipt
from crejax._running.external.outputs import Output, extract
from crejax._running.external.processes import STARTING, run_program
from crejax._running.external.runner import Outcome, digest
from crejax._running.external.sources import Source
from crejax._running.external.templates import RUN, Template, Values

# A template that is also an output's file is dated to 2000, so that any write to it shows.
_BACKDATED_SECONDS = 946_684_800
_LEFT_CHILDREN = (
    "The program left processes running when it exited, and they were ended. If they do its "
    "work, its outputs may be unfinished: make it wait for them."
)


@dataclass(frozen=True)
class CommandRunner:
    """A `Command` whose placeholders are bound. `files` are the `sources` that have any."""

    program: str
    arguments: tuple[Template, ...]
    sources: tuple[Source, ...]
    files: Mapping[str, Template]
    outputs: tuple[Output, ...]
    timeout: float | None
    exit_codes: tuple[int, ...]
    command_digest: str

    @property
    def output_names(self) -> list[str]:
        has_series = any(output.match == "all" for output in self.outputs)
        return [] if has_series else self.columns([])

    def columns(self, names: Iterable[str]) -> list[str]:
        """The table's output columns, for runs that gave outputs with these names."""
        names = list(names)
        return [column for output in self.outputs for column in output.columns(names)]

    @property
    def fingerprint(self) -> str:
        # What version 0.1.0 could describe keeps its fingerprint.
        matches = {"first": True, "last": False, None: False}
        searches = sorted(
            (o.name, o.pattern.pattern, o.pattern.flags, o.file, matches.get(o.match, o.match))
            for o in self.outputs
        )
        codes = [] if self.exit_codes == (0,) else [self.exit_codes]
        return f"{self.command_digest}-{digest(searches, *codes)}"

    @property
    def templates(self) -> list[Template]:
        return [*self.arguments, *self.files.values()]

    def check(self, points: Sequence[Values]) -> None:
        for template in self.templates:
            template.check(points)

    def run(self, run: int, values: Values, root: Path, keep: bool) -> Outcome:
        folder = attempts.folder_of(root, run)
        receipt = attempts.stopped(folder)
        outcome = None
        # The program may have finished here without its row reaching the table. Only a success
        # counts, since whatever lost the row may also have made the program fail.
        if receipt and self.is_receipt_of(receipt, values):
            outcome = self.read(run, folder, receipt)
        if outcome is None or outcome.failure is not None:
            folder = attempts.new_folder(folder, receipt)
            try:
                receipt = self._execute(run, values, folder)
            except ArithmeticError as error:
                return Outcome({}, str(error))
            outcome = self.read(run, folder, receipt)
        if not keep and outcome.failure is None:
            shutil.rmtree(folder, ignore_errors=True)
        return outcome

    def is_receipt_of(self, receipt: Receipt, values: Values) -> bool:
        return receipt.get("simulator") == self.command_digest and receipt.get("inputs") == values

    def read(self, run: int, folder: Path, receipt: Receipt) -> Outcome:
        """The outcome of the attempt in a folder."""
        ending = receipt.get("failure") or "exit code 0"
        if ending not in (f"exit code {code}" for code in self.exit_codes):
            return Outcome({}, ending)
        outcome = extract(self.outputs, folder, self._stale(run, folder, receipt))
        if receipt.get("left_children"):
            return outcome._replace(notices=(_LEFT_CHILDREN, *outcome.notices))
        return outcome

    def _execute(self, run: int, values: Values, folder: Path) -> Receipt:
        named = {**values, RUN: run}
        for source in self.sources:
            path = folder / source.name
            if "/" in source.name:
                path.parent.mkdir(parents=True, exist_ok=True)
            if source.kind == "folder":
                path.mkdir(exist_ok=True)
            elif source.kind == "link":
                path.symlink_to(os.fsdecode(source.data))
            elif source.kind == "executable":
                with STARTING:
                    path.write_bytes(self._filled(source, named))
                path.chmod(path.stat().st_mode | 0o100)
            else:
                path.write_bytes(self._filled(source, named))
        facts = {
            "format": 1,
            "simulator": self.command_digest,
            "command": [self.program, *(template.text(named) for template in self.arguments)],
            "inputs": values,
        }
        for source in self._output_sources():
            os.utime(folder / source.name, (_BACKDATED_SECONDS, _BACKDATED_SECONDS))
            facts.setdefault("backdated", []).append(source.name)
        return run_program(folder, self.timeout, facts)

    def _filled(self, source: Source, named: Values) -> bytes:
        template = self.files.get(source.name)
        return source.data if template is None else template.data(named)

    def _output_sources(self) -> list[Source]:
        """The templates in which an output is looked for."""
        files = {output.file for output in self.outputs}
        return [one for one in self.sources if one.name in files and one.kind != "link"]

    def _stale(self, run: int, folder: Path, receipt: Receipt) -> dict[str, bytes]:
        """Those templates' bytes, where the program left them as they were or only appended."""
        stale = {}
        for source in self._output_sources():
            with suppress(OSError, ArithmeticError), (folder / source.name).open("rb") as stream:
                data = self._filled(source, {**receipt["inputs"], RUN: run})
                status = os.fstat(stream.fileno())
                is_rewritten = (
                    source.name in receipt.get("backdated", ())
                    and status.st_mtime != _BACKDATED_SECONDS
                    and status.st_size == len(data)
                )
                if not is_rewritten and stream.read(len(data)) == data:
                    stale[source.name] = data
        return stale
