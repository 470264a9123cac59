"""Gauss-Newton steps for many poses that share one shape."""

import numpy as np

from .model import ShapePrior


class NormalEquations:
    """The normal equations of T poses, each with the shape's parameters after its own."""

    def __init__(self, poses: np.ndarray, shape_size: int) -> None:
        count, pose_size = poses.shape
        self._pose_size = pose_size
        self.hessian = np.zeros((count, pose_size + shape_size, pose_size + shape_size))
        self.gradient = np.zeros((count, pose_size + shape_size))
        self.cost = np.zeros(count)

    def add(
        self, jacobian: np.ndarray, residuals: np.ndarray, weights: np.ndarray, rows: slice = slice(None)
    ) -> None:
        """Add squared `residuals` (T, N), with their `jacobian` (T, N, parameters) and `weights` (T, N)."""
        weighted = (jacobian * weights[..., None]).swapaxes(1, 2)
        count = jacobian.shape[2]
        self.hessian[rows, :count, :count] += weighted @ jacobian
        self.gradient[rows, :count] += (weighted @ residuals[..., None])[..., 0]

    def add_prior(self, first: int, precision: np.ndarray, offsets: np.ndarray) -> None:
        """Add a Gaussian prior on the parameters from `first` on, at `offsets` (T, N) from its mean."""
        span, gradient = slice(first, first + offsets.shape[1]), offsets @ precision
        self.hessian[:, span, span] += precision
        self.gradient[:, span] += gradient
        self.cost += (gradient * offsets).sum(axis=1)

    def add_diagonal(self, first: int, diagonal: np.ndarray, gradient: np.ndarray | float = 0.0) -> None:
        span = first + np.arange(diagonal.shape[-1])
        self.hessian[:, span, span] += diagonal
        self.gradient[:, span] += gradient

    def schur_complement(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shape's Hessian and gradient with the poses eliminated, and the map for back substitution."""
        pose_size = self._pose_size
        coupling = self.hessian[:, :pose_size, pose_size:]
        eliminated = np.linalg.solve(
            self.hessian[:, :pose_size, :pose_size], np.dstack([coupling, self.gradient[:, :pose_size]])
        )
        correction = (coupling.swapaxes(1, 2) @ eliminated).sum(axis=0)
        hessian = self.hessian[:, pose_size:, pose_size:].sum(axis=0) - correction[:, :-1]
        return hessian, self.gradient[:, pose_size:].sum(axis=0) - correction[:, -1], eliminated

    def solve(
        self, shape: np.ndarray, prior: ShapePrior | None, damping: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The steps of the poses and of the shape."""
        hessian, gradient, eliminated = self.schur_complement()
        step = np.zeros(len(shape))
        if prior is not None:
            gradient = gradient + prior.precision @ (shape - prior.mean)
            step = -np.linalg.solve(hessian + (1 + damping) * prior.precision, gradient)
        return -eliminated @ np.append(step, 1), step
