"""Fitting a Gaussian process to a table, and finding how far off it is on rows it has not seen."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float64, Int

from crejax._dataset.designs.design import numbered, positions_within
from crejax._gp.gaussian_process import Bend, Process, condition, rows_in_cache
from crejax._gp.likelihood import (
    CLEAR_GAIN,
    INPUT_LEAN,
    MOST_STEPS,
    Training,
    first_guess,
    livelier_guess,
    loss,
    smoother_guess,
)
from crejax._kernels.modes import host_modes

Column = Float64[np.ndarray, " n"]
Matrix = Float64[np.ndarray, "n d"]
Places = Int[np.ndarray, " rows"]

MOST_ROWS = 2048
_SUBSET = 1200  # of a longer table
_LEARNING_SIZES = (64, 128, 192, 320)  # few, since each is compiled
_ROWS_TO_AN_INPUT = 25  # with fewer, the lengths can be fitted to chance
_NEGLIGIBLE = 2e-3  # an error, in standard deviations, that more rows need not lower
_SMALL = 0.05


class ProcessFit:
    """The rows come in random order, and those of one unit are held out together.

    Attributes:
        fitted, weights: the rows that predictions rest on, and their weights.
        checked, residuals: rows, and what a process that had not seen them missed the `bent`
            output by. They are all but the surplus repeats of a long table.
        noise_share: the part of the residuals' size that is noise rather than misfit.
        rivals: the processes learnt without a part of the rows, if the table is small.
    """

    def __init__(
        self,
        x: Matrix,
        y: Column,
        is_category: Bool[np.ndarray, " d"],
        units: Int[np.ndarray, " n"],
    ) -> None:
        self.x, self.y, self.units = x, y, units
        self.turn = positions_within(units)
        # Two rows of a unit show the noise within it.
        learning = self._spread(_LEARNING_SIZES[-1], together=2)
        self._adopt(_learn(x, y, is_category, units, learning))
        self._blur = 0.0
        if self.turn.any() and (error := self._error()) > _SMALL / 3:
            # A response that is exact within each unit can outweigh all that lies between them.
            sharp, self._blur = self.process, _SMALL
            self._adopt(_learn(x, y, is_category, units, learning, blur=self._blur))
            if self._error() > error:
                self._blur = 0.0
                self._adopt(sharp)
        self.noise_share = float(self.process.noise_share(self.residuals))
        self.rivals: list[Process] = []
        few = len(y) <= _LEARNING_SIZES[-1] and units.max() < _ROWS_TO_AN_INPUT * x.shape[1]
        if few and (self.residuals.std() > _SMALL or len(y) < 5 * x.shape[1]):
            self._cross_validate(is_category)

    def weights_from(self, kept: Bool[np.ndarray, " n"]) -> Float64[np.ndarray, " fitted"]:
        """As if only the `kept` rows had been run. The lengths stay as they were learnt."""
        weights, at = np.zeros_like(self.weights), np.flatnonzero(kept[self.fitted])
        weights[at] = np.linalg.solve(self._whole[np.ix_(at, at)], self.bent[self.fitted[at]])
        return weights

    def weights_under(self, process: Process, rows: Places) -> Float64[np.ndarray, " rows"]:
        whole = covariance(process, self.x[rows], self.x[rows]) + process.noise_among(
            self.units[rows]
        )
        return np.linalg.solve(whole, process.output.apply(self.y[rows]))

    def _adopt(self, process: Process) -> None:
        self.process, self.bent = process, process.output.apply(self.y)
        for most in (_LEARNING_SIZES[-1], MOST_ROWS if len(self.y) <= MOST_ROWS else _SUBSET):
            self._condition_on(self._spread(most))
            if len(self.fitted) == len(self.y) or self.residuals.std() < _NEGLIGIBLE:
                break

    def _error(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    def _spread(self, most: int, together: int = 1) -> Places:
        return np.sort(np.lexsort((self.units, self.turn // together))[:most])

    def _condition_on(self, rows: Places) -> None:
        process, units = self.process, self.units[rows]
        self._whole = covariance(process, self.x[rows], self.x[rows]) + process.noise_among(units)
        repeated = units if self.turn[rows].any() else None
        self.weights, residuals = condition(self._whole, self.bent[rows], repeated)
        unseen = np.flatnonzero(~np.isin(self.units, units))
        predicted = covariance(process, self.x[unseen], self.x[rows], self.weights)
        self.fitted, self.checked = rows, np.r_[rows, unseen]
        self.residuals = np.r_[residuals, self.bent[unseen] - predicted]

    def _cross_validate(self, is_category: Bool[np.ndarray, " d"]) -> None:
        """Residuals of processes whose lengths, too, were learnt without the row."""
        folds = numbered(self.units) % (10 if len(self.y) <= 40 else 5)
        output, residuals = self.process.output, np.empty_like(self.y)
        for fold in np.unique(folds):
            seen, unseen = np.flatnonzero(folds != fold), folds == fold
            if np.ptp(self.y[seen]) == 0:  # all that varies is in this fold
                residuals[unseen] = self.bent[unseen] - self.bent[seen[0]]
                continue
            rival = _learn(self.x, self.y, is_category, self.units, seen, len(self.y), self._blur)
            bent = covariance(rival, self.x[unseen], self.x[seen], self.weights_under(rival, seen))
            with np.errstate(over="ignore"):
                predicted = np.clip(rival.output.undo(bent), self.y.min(), self.y.max())
            residuals[unseen] = self.bent[unseen] - output.apply(predicted)
            self.rivals.append(rival)
        self.residuals = residuals[self.checked]


def covariance(process: Process, a: Matrix, b: Matrix, weights: np.ndarray | None = None) -> Any:
    """Between two tables; or with `weights` on the second, the predictions for the first."""
    at, to = process.coordinates(a), process.coordinates(b)
    step = rows_in_cache(len(b))
    parts = (process.covariance(at[:, i : i + step], to) for i in range(0, max(len(a), 1), step))
    return np.concatenate([part if weights is None else part @ weights for part in parts])


_loss_and_slope = jax.jit(jax.value_and_grad(loss, has_aux=True))


def _learn(
    x: Matrix,
    y: Column,
    is_category: np.ndarray,
    units: np.ndarray,
    rows: Places,
    room: int = 0,
    blur: float = 0.0,
) -> Process:
    """SciPy steers, since an optimiser inside the program would triple the time to compile it.

    The rows are padded as if there were `room` of them. Noise of size `blur` is added to them.
    """
    from scipy.optimize import minimize
    from threadpoolctl import threadpool_limits

    output = Bend.start(y)
    if blur:
        y = np.clip(
            y + blur * output.unit * np.random.default_rng(0).normal(size=len(y)), y.min(), y.max()
        )

    n, d = len(rows), x.shape[1]
    at = np.resize(rows, next(size for size in _LEARNING_SIZES if size >= max(n, room)))
    columns = np.resize(np.arange(d), -(-d // 16) * 16)
    inputs = Bend(*(part[columns] for part in Bend.start(x, INPUT_LEAN)))
    real = np.arange(len(columns)) < d
    # On matrices this small, BLAS's idle threads only take the cores from XLA's.
    with host_modes(), threadpool_limits(1, "blas"):
        table = jax.device_put(
            Training(
                x=np.where(real, x[at][:, columns], inputs.edge),
                y=y[at],
                used=np.arange(len(at)) < n,
                columns=np.int64(d),
                units=units[at].astype(np.int64),
                is_category=is_category[columns] & real,
                inputs=inputs,
                output=output,
            )
        )

        def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            (value, _), slope = _loss_and_slope(parameters, table)
            value, slope = float(value), np.asarray(slope)
            return (value, slope) if np.isfinite([value, *slope]).all() else (1e6, 0 * parameters)

        def descend(start: Any, steps: int = MOST_STEPS) -> Any:
            options = {"maxiter": steps, "maxcor": 30, "ftol": 1e-5}
            return minimize(objective, start, jac=True, method="L-BFGS-B", options=options)

        def process_at(parameters: np.ndarray) -> Process:
            return jax.device_get(_loss_and_slope(parameters, table)[0][1])

        best = descend(first_guess(len(columns), d))
        if best.x[-4] > -4 and (rival := descend(smoother_guess(best.x), 12)).fun < best.fun:
            best = descend(rival.x)
        process = process_at(best.x)
        noisy = (process.noise + process.shared) * process.signal > _NEGLIGIBLE**2
        if noisy and best.x[:d].min() < -4:
            rival = descend(livelier_guess(best.x), 30)
            if rival.fun < best.fun - CLEAR_GAIN:
                process = process_at(descend(rival.x).x)
    kernel = {name: getattr(process, name)[:d] for name in ("is_category", "rough", "smooth")}
    return process._replace(inputs=Bend(*(part[:d] for part in process.inputs)), **kernel)
