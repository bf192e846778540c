"""What changes when the model of a plan is a `Surrogate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from crejax._models.running import Model
from crejax._models.sampling import unit_points, values_at
from crejax._planning.simulator import Design, Simulator, model_simulator
from crejax._surrogate.networks import FOLDS
from crejax._surrogate.response import Response
from crejax._surrogate.surrogate import Surrogate
from crejax._surrogate.table_inputs import Empirical, row_at


def simulator_of(model: Model, inputs: Mapping[str, Any]) -> Simulator:
    """How a plan runs `model`: a surrogate brings its scatter and its table's dependence."""
    if isinstance(model, Surrogate):
        return _surrogate_simulator(model, inputs)
    return model_simulator(model, inputs)


def surrogate_warnings(
    model: Model, inputs: Mapping[str, Any], tail: str, cre_before: float
) -> list[str]:
    """A surrogate's own warnings, and one if it does not reproduce its table's CRE."""
    if not isinstance(model, Surrogate):
        return []
    in_table = model._facts.cre[tail]
    tolerance = 0.05 + 1.5 / len(model._scatter) ** 0.5
    if dict(inputs) != model.inputs or abs(cre_before / in_table - 1) <= tolerance:
        return list(model.warnings)
    return [
        *model.warnings,
        f"The surrogate puts today's CRE at {cre_before:.4g}, and the table at {in_table:.4g}. It "
        "misses part of the output's distribution, such as a far tail or jumps, so take its "
        "predictions as rough.",
    ]


def table_facts(model: Model) -> dict[str, Any]:
    """The fields of a plan's record that only a surrogate has."""
    if not isinstance(model, Surrogate):
        return {}
    facts = model._facts
    return {
        "output": facts.output,
        "surrogate_r2": model.r2,
        "rows": facts.rows,
        "dropped": facts.dropped,
    }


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
