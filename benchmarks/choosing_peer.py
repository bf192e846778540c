"""Today's probability of failure by OpenTURNS' active learning (AK-MCS with the U function)."""

import numpy as np
from choosing_cases import Case
from scipy import special

_FIRST_RUNS = 12  # As in Echard, Gayton and Lemaire (2011).
_LEARNING_POPULATION = 20_000  # Each added run predicts all of it, which sets the time.


def active_learning(case: Case, runs: int, seed: int) -> tuple[float, int]:
    """The risk that its last Gaussian process implies, and the runs that it took of `runs`.

    That risk is integrated like the true one, so it has no Monte Carlo error. The process works on
    the inputs' normal scores, which spares it their units.
    """
    import openturns as ot
    from openturns import experimental
    from scipy import stats

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    d = len(case.inputs)

    def margin(z: np.ndarray) -> np.ndarray:
        pairs = zip(case.inputs.values(), special.ndtr(np.asarray(z)).T, strict=True)
        x = np.column_stack([marginal.ppf(u) for marginal, u in pairs])
        return case.model(x)[:, None] - case.high

    first = ot.LHSExperiment(ot.Normal([0] * d, [2] * d), _FIRST_RUNS).generate()
    unit = margin(first).std()
    model = ot.PythonFunction(d, 1, func_sample=lambda z: margin(z) / unit)
    basis = ot.ConstantBasisFactory(d).build()
    kernel = ot.MaternModel([2.0] * d, 2.5)
    fitter = ot.GaussianProcessFitter(first, model(first), kernel, basis)
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(d)))
    simulation = ot.ProbabilitySimulationAlgorithm(
        ot.ThresholdEvent(output, ot.Greater(), 0.0), ot.MonteCarloExperiment()
    )
    simulation.setBlockSize(_LEARNING_POPULATION)
    simulation.setMaximumOuterSampling(1)
    criterion = experimental.ActiveLearningUFunction(0.0, 2.0)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, simulation, criterion)
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    algorithm.setSimulationAlgorithmSeed(seed)
    algorithm.setMaximumIterations(runs - _FIRST_RUNS)
    algorithm.run()
    surrogate = algorithm.getResult().getGprResult().getMetaModel()
    scores = {name: stats.norm() for name in case.inputs}
    learnt = Case(scores, lambda z: np.asarray(surrogate(z))[:, 0], 0.0)
    return learnt.risk(directions=2**10 if d == 2 else 2**12), algorithm.getInputDoE().getSize()
