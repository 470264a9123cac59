"""Gauss-Newton steps for many poses that share one shape."""

import numpy as np

from .model import Family


class Equations:
    """The normal equations of T poses, each with the shape's numbers after its own."""

    def __init__(self, poses: np.ndarray, shared: int) -> None:
        count, own = poses.shape
        self._own = own
        self.hessian = np.zeros((count, own + shared, own + shared))
        self.gradient = np.zeros((count, own + shared))
        self.cost = np.zeros(count)

    def add(
        self, slopes: np.ndarray, errors: np.ndarray, weights: np.ndarray, rows: slice = slice(None)
    ) -> None:
        """Squared `errors` (T, N), which have these `slopes` (T, N, numbers) and `weights` (T, N)."""
        weighted = (slopes * weights[..., None]).swapaxes(1, 2)
        count = slopes.shape[2]
        self.hessian[rows, :count, :count] += weighted @ slopes
        self.gradient[rows, :count] += (weighted @ errors[..., None])[..., 0]

    def add_prior(self, first: int, precision: np.ndarray, offsets: np.ndarray) -> None:
        """A Gaussian on the numbers from `first` on, which are now `offsets` (T, N) from its mean."""
        span, pull = slice(first, first + offsets.shape[1]), offsets @ precision
        self.hessian[:, span, span] += precision
        self.gradient[:, span] += pull
        self.cost += (pull * offsets).sum(axis=1)

    def add_diagonal(self, first: int, stiffness: np.ndarray, gradient: np.ndarray | float = 0.0) -> None:
        span = first + np.arange(stiffness.shape[-1])
        self.hessian[:, span, span] += stiffness
        self.gradient[:, span] += gradient

    def reduced(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shape's own Hessian and gradient once the poses have given way, and how they give way."""
        own = self._own
        coupling = self.hessian[:, :own, own:]
        given = np.linalg.solve(self.hessian[:, :own, :own], np.dstack([coupling, self.gradient[:, :own]]))
        taken = (coupling.swapaxes(1, 2) @ given).sum(axis=0)
        hessian = self.hessian[:, own:, own:].sum(axis=0) - taken[:, :-1]
        return hessian, self.gradient[:, own:].sum(axis=0) - taken[:, -1], given

    def solve(
        self, shape: np.ndarray, prior: Family | None, damping: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The steps of the poses and of the shape."""
        hessian, gradient, given = self.reduced()
        step = np.zeros(len(shape))
        if prior is not None:
            pull = gradient + prior.precision @ (shape - prior.mean)
            step = -np.linalg.solve(hessian + (1 + damping) * prior.precision, pull)
        return -given @ np.append(step, 1), step
