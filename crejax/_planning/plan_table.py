"""A plan from a table of runs: a fitted model, and then `plan`."""

from dataclasses import replace

from jaxtyping import PRNGKeyArray

from crejax._dataset.declared import Declared
from crejax._designs.sampling import generator
from crejax._distributions.corners import Corners
from crejax._distributions.inputs import as_inputs, joint_of
from crejax._planning.costs.offer import Offer
from crejax._planning.evaluators.fitted import FittedEvaluator
from crejax._planning.evaluators.table_distributions import rigid_inputs
from crejax._planning.goals import goal_for
from crejax._planning.goals.goal import Request
from crejax._planning.plan import make_plan
from crejax._planning.result import Plan
from crejax._reading.selection.select import Selection
from crejax._surrogate.table import checked_table, datasets_for, with_fit_checked


def plan_table(
    selection: Selection, declared: Declared, request: Request, offer: Offer, key: PRNGKeyArray
) -> Plan:
    """`Surrogate.fit` and then `plan`, with the same `key`. Bad arguments fail before any fit."""
    names = goal_for(request).outputs_for(request, list(selection.outputs))
    selection = replace(selection, outputs={name: selection.outputs[name] for name in names})
    notices = [*(notice.sentence for notice in declared.notices), *selection.notices]
    tables = [
        checked_table(dataset, notices, generator(key), to_plan=True)
        for dataset in datasets_for(selection, declared)
    ]
    population = tables[0].population
    inputs = as_inputs(population.columns | (declared.distributions or {}))
    marginals = joint_of(inputs).marginals
    rigid = rigid_inputs(population, marginals)
    if request.corners is not None:
        rigid |= Corners.of(request.corners, marginals, population.dataset.values).rigid
    offer.priced(marginals, rigid, request.move)  # Called only to check the offer before any fit.
    tables = list(map(with_fit_checked, tables))
    table_of = {name: table for table in tables for name in table.outputs}
    evaluator = FittedEvaluator([(table_of[name], name) for name in names], inputs)
    return make_plan(evaluator, request, offer, key)
