"""Write bearing.csv: 10,000 plain random runs of the paper's bearing life model."""

from pathlib import Path

import jax
import numpy as np

import crejax


def main() -> None:
    case = crejax.cases.bearing
    columns = crejax.sample(case.inputs, 10_000, key=jax.random.key(0), sampling="random")
    x = np.column_stack(list(columns.values()))
    np.savetxt(
        Path(__file__).with_name("bearing.csv"),
        np.column_stack([x, case.model(x)]),
        fmt="%.8g",
        delimiter=",",
        header=",".join([*columns, case.output]),
        comments="",
    )


if __name__ == "__main__":
    main()
