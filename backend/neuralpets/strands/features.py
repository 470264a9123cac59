"""The neural volume of a strand pet: what training has learned about each place on this animal."""

from dataclasses import dataclass

import torch
from torch import Tensor

from . import columns
from .grid import Grid
from .model import StrandModel
from .shader import FEATURE_COUNT

CHANNELS = FEATURE_COUNT + 3  # inputs of the shader, then the logarithm of a gain for red, green and blue
MAX_LOG_GAIN = 5.0


@dataclass(frozen=True, eq=False)
class FeatureVolume:
    """It lies in the rest pose, and is measured from the animal's centre in units of its size."""

    grid: Grid
    values: Tensor  # (CHANNELS, *grid.shape)


def write_features(volume: FeatureVolume | None, model: StrandModel) -> None:
    """Give each shading point the features of its place, so that a frame need not look them up."""
    values = None if volume is None else volume.values.float().to(model.points.device)
    for points, places in zip(model.points.split(1 << 20), model.rest_points.split(1 << 20), strict=True):
        if volume is None or values is None:
            points[:, columns.FEATURES], points[:, columns.GAIN] = 0, 1
            continue
        features, log_gain = volume.grid.sample(values, places).split([FEATURE_COUNT, 3], dim=1)
        points[:, columns.FEATURES] = features.clamp(-100, 100).half()
        points[:, columns.GAIN] = torch.exp(log_gain.clamp(max=MAX_LOG_GAIN)).half()
