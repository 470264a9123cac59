"""The pose prior, adapted to the take that is being solved.

A trained prior knows how joints move together, but its mean and spread are those of other animals and other
motion, so it pulls every pose towards them. Here its residuals get the mean and covariance that they have in
the take's own well-tracked frames. A hidden leg then follows the visible ones as it does in those frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..body.joint_limits import angle_spreads
from .prior import PosePrior

_MIN_FRAMES = 8
_SHRINKAGE = 0.1  # of the covariance towards its diagonal
_VARIANCE_FLOOR = 0.1  # of the mean variance, in that diagonal
_OUTLIER = 4.0  # a squared distance, in units of the well-tracked frames' mean


@dataclass(frozen=True, eq=False)
class AdaptedPrior:
    trained: PosePrior
    mean: np.ndarray
    whitening: np.ndarray
    typical_cost: float  # of a well-tracked frame

    def residuals(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `PosePrior.residuals`. A pose unlike any in the well-tracked frames is weighted down."""
        residuals, jacobian = self.trained.residuals(angles)
        residuals = (residuals - self.mean) @ self.whitening.T
        costs = np.square(residuals).sum(axis=1, keepdims=True)
        scale = 1 / np.sqrt(np.maximum(costs / (_OUTLIER * self.typical_cost), 1))
        return scale * residuals, scale[..., None] * (self.whitening @ jacobian)


def _mirrored(bones: Sequence[str], angles: np.ndarray) -> np.ndarray:
    other_side = {".L": ".R", ".R": ".L"}
    twins = [bones.index(name[:-2] + other_side.get(name[-2:], name[-2:])) - 1 for name in bones[1:]]
    return (angles.reshape(len(angles), -1, 3)[:, twins] * (1, -1, -1)).reshape(angles.shape)


def adapt(prior: PosePrior, bones: tuple[str, ...], angles: np.ndarray) -> PosePrior | AdaptedPrior:
    """From well-tracked joint `angles` (T, ANGLES), in radians. With too few, the prior stays as it is."""
    angles = angles / angle_spreads(bones)
    if len(angles) < _MIN_FRAMES:
        return prior
    # The mirror image of the motion doubles the examples. The mean pose keeps its own asymmetry.
    mirrored = angles.mean(axis=0) + _mirrored(bones, angles - angles.mean(axis=0))
    own, other = (prior.residuals(each)[0] for each in (angles, mirrored))
    covariance = (np.cov(own.T) + np.cov(other.T)) / 2
    variances = np.diag(covariance)
    target = np.diag(variances + _VARIANCE_FLOOR * variances.mean() + 1e-9)
    factor = np.linalg.cholesky((1 - _SHRINKAGE) * covariance + _SHRINKAGE * target)
    whitening = solve_triangular(factor, np.eye(len(factor)), lower=True)
    typical_cost = np.square((own - own.mean(axis=0)) @ whitening.T).sum(axis=1).mean()
    return AdaptedPrior(prior, own.mean(axis=0), whitening, max(float(typical_cost), 1.0))
