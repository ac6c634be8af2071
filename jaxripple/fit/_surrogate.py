"""A smooth stand-in for measures that are known only at some points, and there with noise.

Each measure is a Gaussian process (Rasmussen and Williams 2006, chapters 2 and 5): a plane, plus bumps with
a Matern 5/2 covariance. The height and the widths of the bumps are those under which the data are likeliest.
Where points are far apart the surrogate follows the trend, and where they are dense it follows the bumps.
"""

import dataclasses
import functools
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from threadpoolctl import ThreadpoolController

from jaxripple._numerics import array_module
from jaxripple._pytree import Value, struct

# The data are scaled to a spread of 1 first. In those units these are the prior SD of the plane, and the
# median and the SD of the logarithm of the bumps' height, of unexplained noise and of the bumps' widths.
_LEVEL_SD, _TILT_SD = 10.0, 3.0
_HEIGHT, _NOISE, _WIDTH = (0.3, 1.5), (0.005, 2.0), (2.5, 1.0)
_PRIOR_RANGE = 2.5  # SD to either side of the median, within which the likeliest values are sought


@struct
class Surrogate:
    """The most probable value of each measure as a function of the point. JAX can differentiate it.

    Attributes:
        points: Where the data are, shape (points, free).
        weights: Of the bump at each of them, shape (measures, points).
        widths: Of the bumps along each axis, shape (measures, free).
        level: Of the plane at the origin, shape (measures,).
        tilt: Its slope, shape (measures, free).
    """

    points: Value
    weights: Value
    widths: Value
    level: Value
    tilt: Value

    def __call__(self, point: Value) -> Value:
        """The measures, shape (measures,), at one point of shape (free,)."""
        gaps = (self.points - point[None])[None] / self.widths[:, None]
        bumps = (self.weights * _matern((gaps**2).sum(-1))).sum(-1)
        return self.level + (self.tilt * point[None]).sum(-1) + bumps

    def padded(self, size: int) -> Self:
        """The same function on `size` points, so that surrogates of different data share a compilation."""
        lacking = (0, size - len(self.points))
        return dataclasses.replace(
            self,
            points=np.pad(self.points, (lacking, (0, 0))),
            weights=np.pad(self.weights, ((0, 0), lacking)),
        )


@dataclasses.dataclass(frozen=True)
class Regression:
    """A fitted `Surrogate`, with what is needed to say how sure it is."""

    surrogate: Surrogate
    _processes: tuple["_Process", ...]

    @classmethod
    def of(cls, points: np.ndarray, values: np.ndarray, covariances: np.ndarray) -> Self:
        """Fit each measure.

        Args:
            points: Shape (points, free).
            values: The measures there, all finite, shape (points, measures).
            covariances: Of the known errors in those values, shape (measures, points, points).
        """
        # On matrices this small, threads only wait for each other, and on a busy machine for a long time.
        with _linear_algebra().limit(limits=1, user_api="blas"):
            processes = tuple(
                _Process(points, column, errors) for column, errors in zip(values.T, covariances, strict=True)
            )
        parts = ("weights", "widths", "level", "tilt")
        surrogate = Surrogate(
            points=points, **{name: np.stack([getattr(each, name) for each in processes]) for name in parts}
        )
        return cls(surrogate, processes)

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The surrogate at `points` and the SD of its error, each of shape (points, measures)."""
        mean = np.stack([self.surrogate(point) for point in points])
        return mean, np.stack([process.sd(points) for process in self._processes], axis=1)

    @property
    def left_out_errors(self) -> np.ndarray:
        """How far each value lies from what all the others predict for it, shape (points, measures)."""
        return np.stack([process.left_out_errors for process in self._processes], axis=1)


class _Process:
    """The Gaussian process of one measure."""

    def __init__(self, points: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
        self._centre, self._extent = points.mean(0), max(np.sqrt(points.var(0).mean()), 1e-4)
        self._scale = max(values.std(), np.sqrt(np.diag(errors).min()), 1e-9 * (1 + abs(values.mean())))
        self._x, self._y = self._scaled(points), (values - values.mean()) / self._scale
        self._known = errors / self._scale**2 + _plane(self._x, self._x)
        self._gaps = (self._x[:, None] - self._x[None]) ** 2
        medians, self._spreads = np.array([_HEIGHT, _NOISE, *[_WIDTH] * points.shape[1]]).T
        self._medians = np.log(medians)
        limits = self._medians[:, None] + _PRIOR_RANGE * self._spreads[:, None] * np.array([-1, 1])
        found = minimize(self._surprise, self._medians, jac=True, bounds=limits, options={"ftol": 1e-4})
        self._height, noise, *widths = np.exp(found.x)
        self._widths = np.array(widths)

        covariance = self._known + self._bumps(self._x) + noise**2 * np.eye(len(points))
        self._inverse = cho_solve(cho_factor(covariance), np.eye(len(points)))
        weights = self._scale * self._inverse @ self._y
        self.weights, self.widths = self._height**2 * weights, self._widths * self._extent
        self.tilt = _TILT_SD**2 * weights @ self._x / self._extent
        self.level = values.mean() + _LEVEL_SD**2 * weights.sum() - self.tilt @ self._centre
        self.left_out_errors = weights / np.diag(self._inverse)

    def sd(self, points: np.ndarray) -> np.ndarray:
        x = self._scaled(points)
        shared = _plane(x, self._x) + self._bumps(x)
        variance = np.diag(_plane(x, x)) + self._height**2 - ((shared @ self._inverse) * shared).sum(1)
        return self._scale * np.sqrt(np.maximum(variance, 0))

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) / self._extent

    def _bumps(self, x: np.ndarray) -> np.ndarray:
        return self._height**2 * _matern((((x[:, None] - self._x[None]) / self._widths) ** 2).sum(-1))

    def _surprise(self, logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the logarithm of the posterior of height, noise and widths, and its gradient (Eq. 5.9)."""
        height, noise, *widths = np.exp(logarithms)
        stretch = np.array(widths) ** -2.0
        root = np.sqrt(5 * self._gaps @ stretch)
        decay = height**2 * np.exp(-root)
        bumps, identity = decay * (1 + root + root**2 / 3), np.eye(len(self._y))
        factor = cho_factor(self._known + bumps + noise**2 * identity, check_finite=False)
        inverse = cho_solve(factor, identity, check_finite=False)
        weights = inverse @ self._y
        change = (inverse - np.outer(weights, weights)) / 2
        by_width = np.tensordot(change * decay * (1 + root) * 5 / 3, self._gaps) * stretch
        gradient = np.array([2 * (change * bumps).sum(), 2 * noise**2 * np.trace(change), *by_width])
        unusual = (logarithms - self._medians) / self._spreads
        value = self._y @ weights / 2 + np.log(np.diag(factor[0])).sum() + unusual @ unusual / 2
        return value, gradient + unusual / self._spreads


@functools.cache
def _linear_algebra() -> ThreadpoolController:
    return ThreadpoolController()


def _plane(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return _LEVEL_SD**2 + _TILT_SD**2 * first @ second.T


def _matern(squared_distance: Value) -> Value:
    arrays = array_module(squared_distance)
    root = arrays.sqrt(5 * squared_distance + 1e-20)  # the square root has no derivative at 0
    return (1 + root + root**2 / 3) * arrays.exp(-root)
