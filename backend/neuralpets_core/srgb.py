"""The sRGB transfer function, on colours from 0 to 1."""

import numpy as np


def linear_from_srgb(values: np.ndarray) -> np.ndarray:
    return np.where(values <= 0.04045, values / 12.92, ((values.clip(min=0) + 0.055) / 1.055) ** 2.4)


def srgb_from_linear(values: np.ndarray) -> np.ndarray:
    return np.where(values <= 0.0031308, values * 12.92, 1.055 * values.clip(min=0) ** (1 / 2.4) - 0.055)
