"""A plan from a table of runs: a surrogate for each output, and then `plan`."""

from dataclasses import replace

from jaxtyping import PRNGKeyArray

from crejax._dataset.declared import Declared
from crejax._designs.sampling import generator
from crejax._planning.costs.offer import Offer
from crejax._planning.evaluators.surrogate import surrogate_evaluator
from crejax._planning.goals import goal_for
from crejax._planning.goals.goal import Request
from crejax._planning.plan import make_plan
from crejax._planning.result import Plan
from crejax._reading.selection.select import Selection
from crejax._surrogate.fit import fit_surrogate
from crejax._surrogate.training_rows import training_rows


def plan_table(
    selection: Selection, declared: Declared, request: Request, offer: Offer, key: PRNGKeyArray
) -> Plan:
    """`Surrogate.fit` and then `plan`, with the same `key`. Bad arguments fail before any fit."""
    names = goal_for(request).outputs_for(request, list(selection.outputs))
    rngs = [generator(key) for _ in names]
    selections = [replace(selection, outputs={name: selection.outputs[name]}) for name in names]
    training = [
        training_rows(single_output, rng, declared, to_plan=True)
        for single_output, rng in zip(selections, rngs, strict=True)
    ]
    table = training[0].inputs
    inputs = table.columns | (declared.distributions or {})
    offer.priced(*table.describe(inputs), request.move)  # Only to check the offer.
    fits = list(map(fit_surrogate, training, rngs))
    return make_plan(surrogate_evaluator(fits, inputs), request, offer, key)
