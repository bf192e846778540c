"""Stands in for a real simulator: python beam.py LOAD LENGTH WIDTH HEIGHT MODULUS"""

import sys
from typing import Any


def beam(load: Any, length: Any, width: Any, height: Any, modulus: Any) -> dict[str, Any]:
    """The greatest bending stress, in MPa, and the deflection of the end, in mm."""
    inertia = width * height**3 / 12
    return {
        "stress": load * length * height / 2 / inertia,
        "deflection": load * length**3 / (3 * modulus * inertia),
    }


if __name__ == "__main__":
    for name, value in beam(*map(float, sys.argv[1:])).items():
        print(f"{name} = {value}")
