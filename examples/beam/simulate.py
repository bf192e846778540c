"""Stands in for the real simulator: adds stress and deflection to a design from `crejax sample`.

crejax sample inputs.toml -n 200 | python simulate.py > runs.csv
"""

import sys
from typing import Any

import polars


def beam(x: Any) -> dict[str, Any]:
    """The greatest bending stress, in MPa, and the deflection of the end, in mm."""
    inertia = x["width"] * x["height"] ** 3 / 12
    return {
        "stress": x["load"] * x["length"] * x["height"] / 2 / inertia,
        "deflection": x["load"] * x["length"] ** 3 / (3 * x["modulus"] * inertia),
    }


if __name__ == "__main__":
    design = polars.read_csv(sys.stdin.buffer)
    print(design.with_columns(**beam(design)).write_csv(float_precision=4), end="")
