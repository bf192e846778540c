"""A finished plan."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float64

from crejax._distributions.inputs import Inputs, as_inputs
from crejax._distributions.tightening import tightened
from crejax._errors import InputError
from crejax._files import PathLike, check_writable, to_json, write_atomic
from crejax._planning.choosing.questions import NextRuns
from crejax._present.export import frame_of
from crejax._present.plan_text import plan_blocks
from crejax._present.printed import PrintedResult
from crejax._present.text import Block
from crejax._records.origin import Origin
from crejax._records.plan import FORMAT, PlanRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FRAME_FIELDS = (
    "importance",
    "relative_uncertainty",
    "cost",
    "cost_to_halve",
    "scale",
    "spend",
    "locked",
    "grade",
    "std_before",
    "std_after",
    "shift",
    "left_without",
)


class Plan(PrintedResult[PlanRecord]):
    """How much to tighten each input. Make one with `plan` or `Plan.load`; print it for a table.

    Args:
        record: The fields of `to_dict()`.
        inputs: Today's distributions, which a loaded plan does not have.
        origin: The files that were read, which are never written over.
        next_runs: What is needed to choose further runs, for a plan made on a surrogate.
        replaced: The new distributions of the inputs that are more than scaled and shifted.

    Attributes:
        names: The inputs' names, in the order of `scale` and `spend`.
        scale: Each input's spread after the plan over its spread today, at today's nominal value.
        shift: How far each input's mean is moved, by `move` or by its grade.
        spend: What is spent on each input.
        cre_before: The CRE of the output today, or of the first of several.
        cre_after: The same CRE after the plan.
        failure_before: The probability of breaking any limit today; None without limits.
        failure_after: The same probability after the plan.
        inputs: The changed inputs with their correlations, for `analyze_model` or `sample`.
        warnings: What to keep in mind about the plan.

    Example:
        >>> import crejax, jax
        >>> from scipy import stats
        >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
        >>> plan = crejax.plan(
        ...     lambda x: x[:, 0], inputs, target=0.5, key=jax.random.key(0), samples=256
        ... )
        >>> plan.names, round(plan.cre_after / plan.cre_before, 2)
        (('a', 'b'), 0.5)
    """

    def __init__(
        self,
        record: PlanRecord,
        inputs: Inputs | None = None,
        origin: Origin | None = None,
        next_runs: NextRuns | None = None,
        replaced: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(record)
        self._inputs = inputs
        self._origin = origin or Origin()
        self._next_runs = next_runs
        self._replaced = dict(replaced or {})

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names, in the order of `scale` and `spend`."""
        return tuple(self._record["inputs"])

    @property
    def scale(self) -> Float64[np.ndarray, " d"]:
        """Each input's spread after the plan over its spread today."""
        return np.array([entry["scale"] for entry in self._record["inputs"].values()])

    @property
    def shift(self) -> Float64[np.ndarray, " d"]:
        """How far each input's mean is moved."""
        return np.array([entry.get("shift", 0.0) for entry in self._record["inputs"].values()])

    @property
    def spend(self) -> Float64[np.ndarray, " d"]:
        """What is spent on each input."""
        return np.array([entry["spend"] for entry in self._record["inputs"].values()])

    @property
    def cre_before(self) -> float:
        """The CRE of the output today, or of the first of several."""
        return self._record["cre_before"]

    @property
    def cre_after(self) -> float:
        """The CRE of the output after the plan, or of the first of several."""
        return self._record["cre_after"]

    @property
    def failure_before(self) -> float | None:
        """The probability of breaking any limit today; None for a plan without limits."""
        return self._record["failure_before"]["value"] if "failure_before" in self._record else None

    @property
    def failure_after(self) -> float | None:
        """The probability of breaking any limit after the plan; None without limits."""
        return self._record["failure_after"]["value"] if "failure_after" in self._record else None

    @property
    def inputs(self) -> Inputs:
        """The inputs as the plan leaves them, with their correlations, for `analyze_model`."""
        if self._inputs is None:
            raise InputError(
                "A loaded plan does not hold its inputs' distributions. Keep them with "
                "save_inputs or --save-inputs when the plan is made, and use load_inputs."
            )
        scales = dict(zip(self.names, self.scale.tolist(), strict=True))
        shifts = dict(zip(self.names, self.shift.tolist(), strict=True))
        return as_inputs(tightened(self._inputs, scales, shifts) | self._replaced)

    def next_runs(self, n: int) -> dict[str, Float64[np.ndarray, " n"]]:
        """The runs that would do most to settle a plan that was made on a surrogate.

        Run them, add them to the table, and plan again. They are no random sample, so mark them
        with a 1 in a column `crejax_chosen`, which is 0 or blank in the other rows.

        Args:
            n: The number of runs.

        Returns:
            `{name: column}`, as from `sample`. A category holds the positions of its labels.

        Example:
            The first runs lie near the limit, where the plan depends on the model.

            >>> import crejax, jax, numpy as np
            >>> from scipy import stats
            >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
            >>> key = jax.random.key(0)
            >>> table = crejax.sample(inputs, 60, key=key)
            >>> table["y"] = table["a"] * table["b"]
            >>> surrogate = crejax.Surrogate.fit(table, "y", key=key)
            >>> plan = crejax.plan(surrogate, inputs, limits=(None, 125), target=1e-3, key=key)
            >>> runs = plan.next_runs(3)
            >>> bool(np.isclose(runs["a"][0] * runs["b"][0], 125, rtol=0.1))
            True
        """
        if self._next_runs is None:
            raise InputError(
                "Only a plan that was just made on a surrogate can choose runs. Plan on a "
                "Surrogate, or give plan a model and runs= to have them chosen and made."
            )
        return dict(zip(self.names, self._next_runs.points(n).T.copy(), strict=True))

    def save_inputs(self, path: PathLike) -> None:
        """Write `inputs` as a TOML file, for `crejax sample` to draw runs that confirm the plan.

        Args:
            path: The file to write. Its name must end in .toml.

        Example:
            >>> import crejax, jax
            >>> from scipy import stats
            >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
            >>> plan = crejax.plan(
            ...     lambda x: x[:, 0], inputs, target=0.5, key=jax.random.key(0), samples=256
            ... )
            >>> plan.save_inputs("tightened.toml")
            >>> list(crejax.load_inputs("tightened.toml"))
            ['a', 'b']
        """
        from crejax._distributions.input_files import inputs_to_toml

        check_inputs_path(path, self._origin.files)
        write_atomic(path, inputs_to_toml(self.inputs), inputs=self._origin.files)

    def to_frame(self, *, backend: Literal["polars", "pandas"] = "polars") -> Any:
        """The plan as a data frame.

        Args:
            backend: The library that makes the frame, "polars" or "pandas".

        Returns:
            A row for each input: its importance, its costs, and what the plan does to it.

        Example:
            >>> import crejax, jax
            >>> from scipy import stats
            >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
            >>> plan = crejax.plan(
            ...     lambda x: x[:, 0], inputs, target=0.5, key=jax.random.key(0), samples=256
            ... )
            >>> plan.to_frame()["std_after"].round(2).to_list()
            [0.5, 1.0]
        """
        inputs = self._record["inputs"]
        columns = {field: [inputs[name].get(field) for name in inputs] for field in _FRAME_FIELDS}
        intervals = [entry.get("importance_interval") for entry in inputs.values()]
        if any(intervals):
            for i, field in enumerate(("importance_low", "importance_high")):
                columns[field] = [ends[i] if ends else None for ends in intervals]
        types = {"input": str, "locked": str, "grade": str}
        return frame_of({"input": list(inputs), **columns}, types, backend)

    def plot(
        self,
        kind: str = "plan",
        *,
        output: str | None = None,
        top: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw one plot of the plan.

        Args:
            kind: "plan" for each input's spend and scale, "cost" for importance against cost, or
                "distribution" for the output today and after. A plan that was made with
                `frontier=True` also has "frontier", and one from chosen runs has "runs".
            output: The output whose distribution is drawn; by default the first.
            top: The most inputs to name.
            ax: Where to draw; by default on a new pyplot figure.

        Returns:
            The Matplotlib axes.

        Example:
            >>> import crejax, jax
            >>> from scipy import stats
            >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
            >>> plan = crejax.plan(
            ...     lambda x: x[:, 0], inputs, target=0.5, key=jax.random.key(0), samples=256
            ... )
            >>> plan.plot("distribution").figure.savefig("distribution.png")
        """
        from crejax._present.plots.kinds import draw
        from crejax._present.plots.plan_kinds import plan_drawing

        return draw(plan_drawing(self._record, kind, output=output, top=top), ax)

    def report(self, path: PathLike) -> None:
        """Write the advice, figures, tables and warnings as one self-contained HTML page.

        Args:
            path: The file to write.

        Example:
            >>> import crejax, jax
            >>> from scipy import stats
            >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
            >>> plan = crejax.plan(
            ...     lambda x: x[:, 0], inputs, target=0.5, key=jax.random.key(0), samples=256
            ... )
            >>> plan.report("plan.html")
        """
        from crejax._present.report.page import write_report
        from crejax._present.report.plan import plan_page

        write_report(plan_page(self._record), self._origin, path)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON.

        Args:
            path: The file to write.

        Example:
            >>> import crejax, jax
            >>> from scipy import stats
            >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
            >>> plan = crejax.plan(
            ...     lambda x: x[:, 0], inputs, target=0.5, key=jax.random.key(0), samples=256
            ... )
            >>> plan.save("plan.json")
        """
        write_atomic(path, to_json(self._record), inputs=self._origin.files)

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read a saved plan.

        Args:
            path: A file that `save` or `crejax plan --json` wrote, in this or an earlier release.

        Returns:
            The `Plan`. It has no `inputs`, since the file does not hold their distributions.

        Example:
            >>> import crejax, jax
            >>> from scipy import stats
            >>> inputs = {"a": stats.norm(10, 1), "b": stats.norm(10, 1)}
            >>> plan = crejax.plan(
            ...     lambda x: x[:, 0], inputs, target=0.5, key=jax.random.key(0), samples=256
            ... )
            >>> plan.save("plan.json")
            >>> crejax.Plan.load("plan.json").scale.round(2).tolist()
            [0.5, 1.0]
        """
        return cls._loaded(path, "plan", FORMAT, PlanRecord)

    def _blocks(self) -> list[Block]:
        return plan_blocks(self._record)


def check_inputs_path(path: PathLike, sources: Iterable[PathLike]) -> None:
    """Refuse a path for tightened inputs that is one of `sources`, or is not a TOML file."""
    check_writable(path, inputs=sources)
    if Path(path).suffix.lower() != ".toml":
        raise InputError(
            f"{str(path)!r} does not end in .toml, and would be read back as a SALib file. Give a "
            "name such as tightened.toml."
        )
