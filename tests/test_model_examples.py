import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import crejax

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_bearing_table_holds_runs_of_the_bearing_model():
    table = np.genfromtxt(EXAMPLES / "bearing.csv", delimiter=",", names=True)
    case = crejax.cases.bearing
    assert table.dtype.names == (*case.inputs, case.output)
    assert len(table) == 10_000
    x = np.column_stack([table[name] for name in case.inputs])
    assert table[case.output] == pytest.approx(case.model(x), rel=1e-6)
    for name, distribution in case.inputs.items():
        assert stats.kstest(table[name], distribution.cdf).statistic < 0.02


def test_indices_embed_under_jit_vmap_and_grad(capsys):
    example = runpy.run_path(str(EXAMPLES / "embed_in_jax.py"), run_name="__main__")
    gradient, differences = (
        [float(cell) for cell in line.split()[-3:]]
        for line in capsys.readouterr().out.splitlines()[-2:]
    )
    assert gradient == pytest.approx(differences, abs=0.003)
    assert max(gradient) > 0.1

    columns = crejax.sample(example["INPUTS"], 8192, key=jax.random.key(1))
    x, dampings = jnp.column_stack(list(columns.values())), jnp.linspace(0.2, 1.4, 5)
    sweep = jax.vmap(example["importance"], in_axes=(0, None))(dampings, x)
    one_by_one = [example["importance"](damping, x) for damping in dampings]
    assert np.asarray(sweep) == pytest.approx(np.array(one_by_one), abs=1e-4)
