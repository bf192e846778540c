"""A plan from a table of runs: a surrogate for each output, and then `plan`."""

import dataclasses

from jaxtyping import PRNGKeyArray

from crejax._dataset.declared import Declared
from crejax._designs.sampling import generator
from crejax._planning.costs.offer import Offer
from crejax._planning.goals import goal_for
from crejax._planning.goals.goal import Request
from crejax._planning.plan import planned
from crejax._planning.result import Plan
from crejax._planning.surrogate_evaluator import evaluator_of
from crejax._reading.selection.select import Selection
from crejax._surrogate.fit import fit_surrogate
from crejax._surrogate.surrogate import Surrogate
from crejax._surrogate.training_rows import training_rows


def plan_table(
    selection: Selection, known: Declared, request: Request, offer: Offer, key: PRNGKeyArray
) -> Plan:
    """As `Surrogate.fit` and `plan` with the same `key`, but objecting to both before any fit."""
    names = goal_for(request).outputs_for(request, list(selection.outputs))
    rngs = [generator(key) for _ in names]
    each = [dataclasses.replace(selection, outputs={one: selection.outputs[one]}) for one in names]
    rows = [
        training_rows(one, rng, known, to_plan=True) for one, rng in zip(each, rngs, strict=True)
    ]
    inputs = rows[0].inputs.columns | (known.distributions or {})
    offer.priced(*rows[0].inputs.describe(inputs))
    return planned(
        evaluator_of(list(map(Surrogate, map(fit_surrogate, rows, rngs))), inputs),
        request,
        offer,
        key,
    )
