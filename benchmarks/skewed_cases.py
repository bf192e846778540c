"""Skewed models whose indices are known by quadrature, or by a sampler that knows their form."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

_Z95 = stats.norm.ppf(0.95)
_SCORES = np.linspace(-8, 9, 341)
_MASSES = special.softmax(-(_SCORES**2) / 2)


class Skewed(NamedTuple):
    """Lognormal inputs, a model of NumPy or JAX rows, and its true first-order indices."""

    log_medians: np.ndarray
    sigmas: np.ndarray
    model: Callable[[Any], Any]
    first_order: Callable[[], np.ndarray]

    @property
    def inputs(self) -> dict[str, Any]:
        pairs = enumerate(zip(self.log_medians, self.sigmas, strict=True))
        return {f"x{j}": stats.lognorm(sigma, scale=np.exp(mu)) for j, (mu, sigma) in pairs}


def _lognormals(means: Any, error_factors: Any) -> tuple[np.ndarray, np.ndarray]:
    sigmas = np.log(error_factors) / _Z95
    return np.log(means) - sigmas**2 / 2, sigmas


def _worst_pathway() -> Skewed:
    """The highest of twelve doses. Its tail has a direction for each. Two inputs are not read."""
    means = [1, 0.3, 2, 0.5, 3, 0.1, 0.8, 1.5, 0.2, 4, 0.05, 0.6, 1, 1]
    mus, sigmas = _lognormals(means, [10, 20, 5, 15, 3, 20, 8, 6, 12, 2, 10, 4, 10, 3])
    logs = np.linspace(-10, 18, 5601)

    def first_order() -> np.ndarray:
        log_cdfs = special.log_ndtr((logs - mus[:12, None]) / sigmas[:12, None])

        def cre_above(log_cdf: np.ndarray) -> np.ndarray:
            """The CRE of the larger of a variable with this CDF and each value on the grid."""
            terms = special.entr(-np.expm1(log_cdf)) * np.exp(logs) * (logs[1] - logs[0])
            return np.cumsum(terms[::-1])[::-1] - terms / 2

        whole = log_cdfs.sum(axis=0)
        left = [
            _MASSES @ np.interp(mu + sigma * _SCORES, logs, cre_above(whole - own))
            for mu, sigma, own in zip(mus, sigmas, log_cdfs, strict=False)
        ]
        return np.append(1 - np.array(left) / cre_above(whole)[0], [0, 0])

    return Skewed(mus, sigmas, lambda x: x[:, :12].max(axis=1), first_order)


def _flood_damage() -> Skewed:
    """None until a power law of 19 inputs tops a levee, as one in six do. One input is not read."""
    mus = np.zeros(20)
    sigmas = np.log(np.resize([10, 4, 6, 3, 15], 20)) / _Z95
    powers = np.append(0.6 * (-0.8) ** np.arange(19), 0)
    slopes = powers * sigmas

    def damage(level: Any) -> Any:
        return (level - 3).clip(0) ** 1.3

    def cre(shift: float, std: float) -> float:
        edges = np.linspace(-9, 12, 4201)
        survival = special.ndtr(-(edges[1:] + edges[:-1]) / 2)
        return special.entr(survival) @ np.diff(damage(np.exp(shift + std * edges)))

    def first_order() -> np.ndarray:
        variance = slopes @ slopes
        left = [
            _MASSES @ [cre(slope * z, (variance - slope**2) ** 0.5) for z in _SCORES]
            for slope in slopes
        ]
        return 1 - np.array(left) / cre(0, variance**0.5)

    return Skewed(mus, sigmas, lambda x: damage((x**powers).prod(axis=1)), first_order)


class Tree(NamedTuple):
    """A sum of products of lognormal events. `powers` has a row for each product."""

    log_medians: np.ndarray
    sigmas: np.ndarray
    powers: np.ndarray

    def top_event(self, x: Any) -> Any:
        total = 0
        for row in self.powers:
            term = 1
            for j in np.repeat(np.arange(len(row)), row):
                term = term * x[:, j]
            total = total + term
        return total

    def cre(self, points: np.ndarray) -> float:
        """From normal points. Half are tilted by a product, so that the weights are known."""
        slopes = self.powers * self.sigmas
        levels = self.powers @ self.log_medians
        means = np.exp(levels + (slopes**2).sum(axis=1) / 2)
        shares = np.cumsum(np.append(means / means.sum(), 1)) / 2
        tilts = np.vstack([slopes, 0 * self.sigmas])
        scores = points[:, 1:] + tilts[np.searchsorted(shares, special.ndtr(points[:, 0]))]
        y = -np.sort(-np.exp(levels + scores @ slopes.T).sum(axis=1))
        survival = np.cumsum(1 / (means.sum() + y))
        return special.entr(survival[:-1] / survival[-1]) @ -np.diff(y)

    def points(self, count: int = 2**17) -> np.ndarray:
        return special.ndtri(stats.qmc.Sobol(1 + len(self.sigmas), rng=0).random(count))

    def first_order(self) -> np.ndarray:
        points = self.points()
        nodes, weights = np.polynomial.hermite_e.hermegauss(17)

        def given(is_known: np.ndarray, score: float) -> float:
            medians = self.log_medians + is_known * self.sigmas * score
            return Tree(medians, self.sigmas * ~is_known, self.powers).cre(points)

        each_known = np.eye(len(self.sigmas), dtype=bool)
        left = [[given(is_known, node) for node in nodes] for is_known in each_known]
        return 1 - np.average(left, axis=1, weights=weights) / self.cre(points)


# A nuclear plant's events, with the mean and the error factor of each.
EVENTS = {
    "outage": (3e-2, 5),
    "leak": (1e-3, 10),
    "trip": (0.8, 2),
    "cooling": (2e-4, 15),
    "diesel_start": (5e-3, 4),
    "diesel_run": (6e-3, 8),
    "diesel_common": (3e-2, 6),
    "maintenance": (1.2e-2, 3),
    "no_recovery": (0.3, 2),
    "turbine_start": (7e-3, 6),
    "turbine_run": (1.2e-2, 8),
    "seal": (3e-2, 8),
    "battery": (2e-5, 15),
    "feed_pump": (1.5e-3, 5),
    "feed_common": (4e-2, 5),
    "tank": (5e-6, 20),
    "bleed": (2e-2, 8),
    "valve": (3e-3, 6),
    "injection": (2e-3, 5),
    "injection_common": (4e-2, 5),
    "sump": (3e-4, 20),
    "switchover": (1e-3, 10),
    "scram": (2e-7, 15),
    "cross_tie": (3e-3, 10),
}
_NO_POWER = [
    ["diesel_common", "diesel_start"],
    ["diesel_common", "diesel_run"],
    ["maintenance", "diesel_run"],
    ["diesel_start", "diesel_run"],
    ["battery"],
]
_CUT_SETS = [
    *(
        ["outage", "no_recovery", *power, backup]
        for power, backup in product(_NO_POWER, ["turbine_start", "turbine_run", "seal"])
    ),
    ["trip", "tank", "bleed"],
    ["trip", "tank", "valve"],
    ["trip", "feed_pump", "feed_common", "turbine_run", "bleed"],
    ["trip", "scram"],
    ["leak", "injection", "injection"],
    ["leak", "injection", "injection_common"],
    ["leak", "sump"],
    ["leak", "switchover"],
    ["cooling", "cross_tie"],
]


class Offer(NamedTuple):
    """What a test or a better part makes of an event. None keeps today's figure."""

    input: str
    grade: str
    mean: float | None
    error_factor: float | None
    price: float


OFFERS = [
    Offer("outage", "grid study", None, 2.5, 120),
    Offer("leak", "inspection", None, 4, 150),
    Offer("leak", "new pipes", 3e-4, None, 330),
    Offer("cooling", "study", None, 5, 90),
    Offer("diesel_start", "200 starts", None, 2, 60),
    Offer("diesel_run", "endurance test", None, 4, 110),
    Offer("diesel_run", "third diesel", 1.5e-3, 6, 400),
    Offer("diesel_common", "review", None, 3, 80),
    Offer("seal", "rig test", None, 4, 140),
    Offer("sump", "strainer test", None, 5, 200),
    Offer("switchover", "trials", None, 4, 70),
    Offer("switchover", "automation", 2e-4, 5, 260),
    Offer("cross_tie", "drill", None, 4, 45),
    Offer("tank", "survey", None, 6, 60),
    Offer("scram", "records", None, 5, 100),
]


def plant(events: dict[str, tuple[float, float]] = EVENTS) -> Tree:
    powers = np.array([[cut_set.count(name) for name in events] for cut_set in _CUT_SETS])
    return Tree(*_lognormals(*np.transpose(list(events.values()))), powers)


_PLANT = plant()
SKEWED = {
    "plant": Skewed(_PLANT.log_medians, _PLANT.sigmas, _PLANT.top_event, _PLANT.first_order),
    "worst pathway": _worst_pathway(),
    "flood damage": _flood_damage(),
}
