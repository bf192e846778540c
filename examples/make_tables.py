"""Write bearing.csv, 10,000 random runs of the paper's bearing, and borehole.csv, 150 runs."""

from pathlib import Path

import jax
import numpy as np
from jaxtyping import Float

import crejax

EXAMPLES = Path(__file__).parent


def borehole(x: Float[np.ndarray, "n 8"]) -> Float[np.ndarray, " n"]:
    """The flow in cubic metres a year. The columns are those of borehole.toml."""
    bore, influence, upper, upper_head, lower, lower_head, length, conductivity = x.T
    aquifer_resistance = np.log(influence / bore) * (1 / upper + 1 / lower)
    bore_resistance = 2 * length / (bore**2 * conductivity)
    return 2 * np.pi * (upper_head - lower_head) / (aquifer_resistance + bore_resistance)


def main() -> None:
    bearing = crejax.cases.bearing
    for name, model, inputs, output, rows, sampling in (
        ("bearing", bearing.model, bearing.inputs, bearing.output, 10_000, "random"),
        ("borehole", borehole, EXAMPLES / "borehole.toml", "flow", 150, "sobol"),
    ):
        columns = crejax.sample(inputs, rows, key=jax.random.key(0), sampling=sampling)
        x = np.column_stack(list(columns.values()))
        np.savetxt(
            EXAMPLES / f"{name}.csv",
            np.column_stack([x, model(x)]),
            fmt="%.8g",
            delimiter=",",
            header=",".join([*columns, output]),
            comments="",
        )


if __name__ == "__main__":
    main()
