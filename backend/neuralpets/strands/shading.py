"""Runs the fur shader's kernels on the shading points that a view needs."""

import torch
from torch import Tensor

from ..kernels.layout import LIGHT_INPUTS, POINT_INPUTS
from ..kernels.source import Argument
from .geometry import Placement
from .illumination import Illumination
from .model import StrandModel


def _shader_arguments(
    model: StrandModel, placement: Placement, lit: Illumination, view: Tensor, marks: Tensor
) -> dict[str, Argument]:
    geometry, workspace = model.geometry, model.workspace
    unobstructed = workspace.buffer("unobstructed", len(lit.obstructed), geometry.point_count)
    for row, index in zip(unobstructed, lit.obstructed, strict=True):
        workspace.kernels.launch(
            "trace_shadows",
            geometry.point_count,
            marks=marks,
            light=lit.light(index),
            unobstructed=row,
            **lit.surroundings,
            **geometry.point_tables(),
        )
    return geometry.point_tables() | {
        "points": model.points,
        "view": view,
        "ambient": lit.ambient,
        "lights": lit.lights,
        "shadows": lit.shadows.records,
        "grids": lit.shadows.grids,
        "maps": lit.shadows.maps,
        "unobstructed": unobstructed,
        "light_count": lit.light_count,
        "point_count": geometry.point_count,
        "handedness": placement.handedness,
    }


def shade_points(
    model: StrandModel, placement: Placement, lit: Illumination, view: Tensor, marks: Tensor, weights: Tensor
) -> Tensor:
    """The colours of the marked points, divided by the light's brightness."""
    geometry = model.geometry
    colours = model.workspace.buffer("colours", 2 * geometry.point_count - 4 * geometry.curve_count, 4)
    model.workspace.kernels.launch(
        "shade_points",
        geometry.point_count,
        marks=marks,
        weights=weights,
        exposure=1 / lit.brightness,
        colours=colours,
        **_shader_arguments(model, placement, lit, view, marks),
    )
    return colours


def list_shader_inputs(
    model: StrandModel, placement: Placement, lit: Illumination, view: Tensor, points: Tensor
) -> tuple[Tensor, Tensor]:
    """What `FurShader` takes for these N points: a row for each, and (N, lights) rows for the lights."""
    marks = model.workspace.zeros("marks", model.geometry.point_count, dtype=torch.float16)
    marks[points] = 1
    of_points = model.rest_points.new_empty(len(points), POINT_INPUTS + 12)
    of_lights = model.rest_points.new_empty(len(points), lit.light_count, LIGHT_INPUTS + 8)
    model.workspace.kernels.launch(
        "list_shader_inputs",
        len(points),
        listed=points.int(),
        of_points=of_points,
        of_lights=of_lights,
        **_shader_arguments(model, placement, lit, view, marks),
    )
    return of_points, of_lights
