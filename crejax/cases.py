"""The three cases of Chen and Li (2026), for trying crejax on a model with known answers.

Each case has a `model` of an (n, d) NumPy or JAX array, its `inputs` as distributions by name, and
the name of its `output`.

Attributes:
    ishigami: The Ishigami function of three uniform inputs. The third acts only with the first.
    fault_tree: The top event of a fault tree with seven lognormal basic events.
    bearing: The life modification factor of a ball bearing, with four normal inputs.

Example:
    >>> import crejax, numpy as np
    >>> case = crejax.cases.ishigami
    >>> list(case.inputs), case.output
    (['x1', 'x2', 'x3'], 'y')
    >>> case.model(np.array([[np.pi / 2, 0.0, 1.0]]))
    array([2.])
"""

from crejax._running.cases import bearing, fault_tree, ishigami

__all__ = ["bearing", "fault_tree", "ishigami"]
