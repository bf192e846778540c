"""Plan the bearing from its model and from its table, each in a new process with no compile cache.

python benchmarks/planning.py
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import crejax
from crejax._measures.entropy import sample_cre

BUDGET = 30
BEST_SHARE = 0.5541  # The share of the bearing's CRE that the best plan for this budget leaves.
NOISE = 0.003  # A standard deviation, which makes a sixth of the noisy output's variance.
TABLE = Path(__file__).parents[1] / "examples" / "bearing.csv"
NO_CACHE = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
FROM_MODEL = """
import json, jax, numpy, crejax
case = crejax.cases.bearing
plan = crejax.plan({model}, case.inputs, budget={budget}, key=jax.random.key(0))
print(json.dumps(plan.to_dict()))
"""


def from_model(model: str) -> list[str]:
    return [sys.executable, "-c", FROM_MODEL.format(model=model, budget=BUDGET)]


def from_table(path: Path) -> list[str]:
    command = [sys.executable, "-c", "from crejax._cli.app import main; main()"]
    return [*command, "plan", str(path), "--output", "a_iso", "--budget", str(BUDGET), "--json"]


def true_share(scale: list[float], noise: float) -> float:
    """What the plan leaves on the true model, in a million plain random runs."""
    case = crejax.cases.bearing
    rng = np.random.default_rng(1)
    means, stds = np.array([(normal.mean(), normal.std()) for normal in case.inputs.values()]).T
    deviations = rng.normal(0, stds, (10**6, 4))
    errors = rng.normal(0, noise, 10**6)
    before = case.model(means + deviations) + errors
    after = case.model(means + deviations * scale) + errors
    return sample_cre(after) / sample_cre(before)


def write_noisy_table(path: Path) -> None:
    rows = np.loadtxt(TABLE, delimiter=",", skiprows=1)
    rows[:, -1] += np.random.default_rng(0).normal(0, NOISE, len(rows))
    np.savetxt(path, rows, delimiter=",", header="k0,e_c,C_u,P,a_iso", comments="")


def report_seconds(folder: str) -> float:
    """The processor time of a plan from 150 runs, with its frontier and its report."""
    runs = TABLE.with_name("borehole.csv")
    page = Path(folder, "plan.html")
    command = ["plan", runs, "--output", "flow", "--budget", str(BUDGET), "--report", page]
    before = os.times()
    subprocess.run(
        [sys.executable, "-m", "crejax", *command], check=True, capture_output=True, env=NO_CACHE
    )
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def main() -> int:
    missed = False
    print(f"Budget {BUDGET}. The best plan leaves {BEST_SHARE} of the model's CRE.")
    print(
        f"{'from':<18}{'seconds':>8}{'target':>8}{'leaves':>8}{'with noise':>12}{'predicted':>11}"
    )
    with tempfile.TemporaryDirectory() as folder:
        noisy = Path(folder) / "noisy.csv"
        write_noisy_table(noisy)
        numpy_only = "lambda x: case.model(numpy.asarray(x))"
        for name, command, noise, max_seconds, max_left, tolerance in (
            ("JAX model", from_model("case.model"), 0.0, 10, 0.559, 0.005),
            ("NumPy model", from_model(numpy_only), 0.0, 10, 0.559, 0.005),
            ("table", from_table(TABLE), 0.0, 60, 0.565, 0.02),
            ("table with noise", from_table(noisy), NOISE, 60, 0.565, 0.03),
        ):
            start = time.perf_counter()
            printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=NO_CACHE)
            seconds = time.perf_counter() - start
            record = json.loads(printed.stdout)
            scale = [entry["scale"] for entry in record["inputs"].values()]
            left = true_share(scale, 0.0)
            with_noise = true_share(scale, noise)
            predicted = record["cre_left"]["value"]
            print(
                f"{name:<18}{seconds:>8.1f}{max_seconds:>8}{left:>8.4f}"
                f"{with_noise:>12.4f}{predicted:>11.4f}"
            )
            missed |= seconds > max_seconds or left > max_left
            missed |= abs(predicted - with_noise) > tolerance
        print(f"A report from 150 runs: {report_seconds(folder):.1f} s of processor time.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
