"""A model with its inputs, as the planner runs it: many times, on shrunk copies of one design."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Float64, PRNGKeyArray

from crejax._errors import Finding, InputError
from crejax._models.marginals import Marginal, Rigidity, as_marginals, rigidity
from crejax._models.running import Model, is_traceable, run_model
from crejax._models.sampling import draw, unit_points, values_at
from crejax._surrogate.networks import FOLDS
from crejax._surrogate.response import Response
from crejax._surrogate.surrogate import Surrogate
from crejax._surrogate.table_inputs import Empirical, row_at

Design = Float64[np.ndarray, "n columns"]
Runs = Float64[np.ndarray, " n"]
Vector = Float64[np.ndarray, " d"]

_PROBE_ROWS = 16


class Simulator:
    """Draws designs and runs the model on them, compiled where that changes nothing.

    A design has a column for each of `marginals`, and may have more that no plan can touch.
    `rigid` names the inputs that cannot be shrunk. `refits` are the same simulator fitted
    without one part of its data each; how much they disagree widens every interval.
    """

    def __init__(
        self,
        model: Model,
        marginals: Sequence[Marginal],
        design: Callable[[int, PRNGKeyArray], Design],
        rigid: Mapping[str, Rigidity],
        refits: Sequence["Simulator"] = (),
        *,
        compiles_itself: bool = False,
    ) -> None:
        self.marginals = marginals
        self.names = tuple(marginal.name for marginal in marginals)
        self.means = np.array([marginal.mean for marginal in marginals])
        self.design = design
        self.rigid = rigid
        self.refits = refits
        self.runs = 0
        self._model = model
        self._compiles_itself = compiles_itself

    def outputs(self, x: Design) -> Float64[np.ndarray, " n"]:
        """One output a row, NaN where the run failed."""
        y = self._run(self._model if self._compiles_itself else self._compiled or self._model, x)
        return np.where(np.isfinite(y), y, np.nan)

    def slopes(self, x: Design) -> tuple[Float64[np.ndarray, " n"], Design] | None:
        """The outputs with each row's derivatives, or None if JAX cannot give them."""
        if self._compiled is None:
            return None
        try:
            both = run_model(self._compiled_slopes, x, progress=False)
        except InputError:  # a while loop or a callback traces, yet has no gradient
            return None
        self.runs += len(x)
        return both[:, 0], np.where(np.isfinite(both[:, 1:]), both[:, 1:], 0.0)

    @cached_property
    def repeatable(self) -> bool:
        """False for a model that draws noise of its own."""
        first, second = (self._run(self._model, self._probe) for _ in range(2))
        return np.allclose(first, second, rtol=1e-12, atol=0, equal_nan=True)

    @cached_property
    def _probe(self) -> Design:
        return self.design(_PROBE_ROWS, jax.random.key(0))

    @cached_property
    def _compiled(self) -> Model | None:
        # Compiling would freeze a model's own noise.
        if self.repeatable and is_traceable(self._model, self._probe.shape[1]):
            return jax.jit(lambda x: self._model(x))
        return None

    @cached_property
    def _compiled_slopes(self) -> Model:
        def with_slopes(x: Float[Array, "n columns"]) -> Float[Array, "n columns+1"]:
            y, pull_back = jax.vjp(self._model, x)
            return jnp.column_stack([y, *pull_back(jnp.ones_like(y))])

        return jax.jit(with_slopes)

    def _run(self, model: Model, x: Design) -> Float64[np.ndarray, " n"]:
        y = run_model(model, x, progress=False)
        if y.size != len(x):
            raise InputError(
                f"The model returns {y.shape[1]} outputs, and this works on one. "
                "Choose it, as in lambda x: model(x)[:, 0]."
            )
        self.runs += len(x)
        return y.ravel()


def simulator_of(model: Model, inputs: Mapping[str, Any]) -> Simulator:
    """How a plan runs `model`: a surrogate brings its scatter and its table's dependence."""
    if isinstance(model, Surrogate):
        return _surrogate_simulator(model, inputs)
    marginals = as_marginals(inputs)
    rigid: dict[str, Rigidity] = {
        one.name: reason for one in marginals if (reason := rigidity(one))
    }
    return Simulator(model, marginals, lambda n, key: draw(marginals, n, key=key), rigid)


def shrink(x: Design, centre: Vector, scale: Vector) -> Design:
    """centre + scale * (x - centre) in the leading columns; exactly x where the scale is 1."""
    shrunk = x.copy(order="F")
    for column in np.flatnonzero(scale != 1):
        shrunk[:, column] = centre[column] + scale[column] * (x[:, column] - centre[column])
    return shrunk


def surrogate_findings(
    model: Model, inputs: Mapping[str, Any], tail: str, cre_before: float
) -> list[Finding]:
    """A surrogate's own warnings, and one if it does not reproduce its table's CRE."""
    if not isinstance(model, Surrogate):
        return []
    sentences, in_table = list(model.warnings), model._facts.cre[tail]
    tolerance = 0.05 + 1.5 / len(model._scatter) ** 0.5
    if dict(inputs) == model.inputs and abs(cre_before / in_table - 1) > tolerance:
        sentences.append(
            f"The surrogate puts today's CRE at {cre_before:.4g}, and the table at {in_table:.4g}. "
            "It misses part of the output's distribution, such as a far tail or jumps, so take its "
            "predictions as rough."
        )
    return [Finding("surrogate", (model.output,), sentence) for sentence in sentences]


def _surrogate_simulator(surrogate: Surrogate, inputs: Mapping[str, Any]) -> Simulator:
    """Designs get one more column, the scatter, which no plan can shrink."""
    table, response, scatter = surrogate._table, surrogate._response, surrogate._scatter
    marginals, rigid = table.describe(inputs)
    own = {name for name, given in inputs.items() if given is table.columns[name]}

    def on_rows(rows: Any, response: Response, refits: Sequence[Simulator] = ()) -> Simulator:
        x, scatters = table.x[rows], Empirical(scatter[rows])
        ordered = np.sort(x, axis=0)

        def design(n: int, key: PRNGKeyArray) -> Design:
            *u, u_scatter, u_row = unit_points(n, len(marginals) + 2, key=key).T
            columns = []
            for i, marginal in enumerate(marginals):
                if marginal.name not in own:
                    columns.append(values_at(marginal, u[i]))
                elif marginal.name in table.linked:
                    columns.append(x[row_at(u_row, len(x)), i])
                else:
                    columns.append(ordered[row_at(u[i], len(x)), i])
            return np.column_stack([*columns, scatters.ppf(u_scatter)])

        def model(x: Any) -> Any:
            return response(x[:, :-1], x[:, -1])

        return Simulator(model, marginals, design, rigid, refits, compiles_itself=True)

    refits = [on_rows(table.folds != fold, response.without(fold)) for fold in range(FOLDS)]
    return on_rows(slice(None), response, refits)
