"""A kernel's result beside its reference."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

Values = Tensor | np.ndarray


def _tensor(values: Values) -> Tensor:
    """A copy, since a kernel's result may lie in a buffer that the next frame overwrites."""
    return values.detach().clone() if isinstance(values, Tensor) else torch.from_numpy(np.array(values))


@dataclass(frozen=True, eq=False)
class CheckResult:
    name: str
    actual: Tensor
    expected: Tensor
    tolerance: float = 1e-4  # 0 demands equality
    scale: float | None = None  # the size below which errors count as absolute; default: the largest expected
    averaged: bool = False  # for results with sampling noise: the mean error over the mean expected value

    @classmethod
    def of(cls, name: str, actual: Values, expected: Values, tolerance: float = 1e-4) -> "CheckResult":
        return cls(name, _tensor(actual), _tensor(expected), tolerance)

    @property
    def error(self) -> float:
        """The largest, relative to the expected value plus `scale`. Infinite for NaN or no reference."""
        actual, expected = self.actual.detach().cpu().double(), self.expected.detach().cpu().double()
        if actual.shape != expected.shape or not expected.any():
            return math.inf
        errors = (actual - expected).abs()
        if self.averaged:
            errors = errors.mean() / expected.abs().mean()
        else:
            errors = errors / (expected.abs() + (self.scale or expected.abs().max()))
        return float(errors.nan_to_num(math.inf, math.inf).max())

    @property
    def ok(self) -> bool:
        return self.error <= self.tolerance


def on_average(name: str, actual: Values, expected: Values, tolerance: float) -> CheckResult:
    return CheckResult(name, _tensor(actual), _tensor(expected), tolerance, averaged=True)


def holds(name: str, condition: Tensor) -> CheckResult:
    return CheckResult(name, condition, torch.ones(condition.shape), 0)
