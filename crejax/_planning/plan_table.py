"""A plan from a table of runs: a surrogate for each output, and then `plan`."""

import dataclasses

from jaxtyping import PRNGKeyArray

from crejax._models.inputs import Inputs
from crejax._models.sampling import generator
from crejax._planning.goals import goal_for
from crejax._planning.goals.goal import Request
from crejax._planning.offer import Offer
from crejax._planning.plan import planned
from crejax._planning.result import Plan
from crejax._planning.table_simulator import simulator_of
from crejax._planning.verification import SAMPLES as SAMPLES
from crejax._reading.selection.select import Selection
from crejax._surrogate.surrogate import fit_surrogate
from crejax._surrogate.training_rows import training_rows


def plan_table(
    selection: Selection, laws: Inputs | None, request: Request, offer: Offer, key: PRNGKeyArray
) -> Plan:
    """As `Surrogate.fit` and `plan` with the same `key`, but objecting to both before any fit."""
    names = goal_for(request).outputs_for(request, list(selection.outputs))
    rngs = [generator(key) for _ in names]
    each = [dataclasses.replace(selection, outputs={one: selection.outputs[one]}) for one in names]
    rows = list(map(training_rows, each, rngs))
    inputs = rows[0].inputs.columns | (laws or {})
    offer.priced(*rows[0].inputs.describe(inputs))
    surrogates = list(map(fit_surrogate, rows, rngs))
    return planned(simulator_of(surrogates, inputs), request, offer, key)
