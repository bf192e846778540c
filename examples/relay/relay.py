"""Stands in for a real simulator: python relay.py COIL SERIES PULL_IN SUPPLY TEMPERATURE"""

import sys
from typing import Any

COPPER = 0.00393  # The share by which its resistance rises for each kelvin above 25 °C.


def relay(coil: Any, series: Any, pull_in: Any, supply: Any, temperature: Any) -> dict[str, Any]:
    """The coil's current over the one that closes the relay, and the coil's heat in W."""
    resistance = coil * (1 + COPPER * (temperature - 25))
    current = supply / (resistance + series)
    return {"drive": current / pull_in, "heat": current**2 * resistance}


if __name__ == "__main__":
    for name, value in relay(*map(float, sys.argv[1:])).items():
        print(f"{name} = {value}")
