"""The kernels that pose, rasterise and shade a strand pet, against their references."""

import copy
from collections.abc import Iterator
from functools import cache

import numpy as np
import torch

from neuralpets_core.animal import Pose, posed_vertices
from neuralpets_core.camera import Camera
from neuralpets_core.formats.dataset_folder import DEFAULT_FILTER_WIDTH

from ..kernels.device import Kernels
from ..rendering.detail import DETAILS
from ..strands.features import CHANNELS, FeatureVolume
from ..strands.grid import Grid
from ..strands.patches import draw_patches, join_patches, make_patches
from . import strand_twins as twins
from .comparison import CheckResult, holds, on_average
from .synthetic_pet import SKELETON, bent, camera, rigid
from .synthetic_strands import WHITE_SKY, albedo_shader, card_pet, card_uvs, furry_pet, renderer_of

CAMERAS = {
    "perspective": camera(),
    "orthographic": camera(orthographic=True, near=-50.0),
    "cut by the near plane": camera(eye=(0.4, -1.3, 0.1), near=1.03, zoom=0.8, width=30, height=23),
}
CARD_CAMERA = camera(eye=(0.9, -1.2, 1.9), width=70, height=50, zoom=0.8)
POSE = bent(0.6, rigid((0.1, 0.2, 0.3), (0.05, 0, 0)))
REST = bent(0)


@cache
def twin_geometry() -> tuple[np.ndarray, np.ndarray]:
    """The furry pet's vertices and curves in POSE."""
    vertices = posed_vertices(SKELETON, furry_pet().skin, POSE)
    return vertices, twins.posed_curves(furry_pet(), vertices)


def check_posing(kernels: Kernels) -> Iterator[CheckResult]:
    pet, renderer, (vertices, curves) = furry_pet(), renderer_of(furry_pet(), kernels), twin_geometry()
    geometry, normals = renderer.model.geometry, twins.smooth_normals(pet, vertices)
    for name, scales in (("bent", np.ones(3)), ("mirrored and scaled", np.array([3.0, -3, 3]))):
        pose = Pose(np.diag([*scales, 1]) @ POSE.world_from_rig, POSE.rig_from_bone)
        placement = renderer.pose(pose).placement
        for count in (geometry.curve_count // 3, geometry.curve_count):  # as two levels of detail would
            geometry.pose(placement, count)
        yield CheckResult.of(f"normals, {name}", geometry.normals[:, :3], normals * np.sign(scales), 2e-4)
        points, radii = np.split(geometry.posed[:, :32].view(-1, 4, 8).cpu().numpy() * placement.size, [3], 1)
        world = points.transpose(0, 2, 1) + placement.centre
        yield CheckResult.of(f"curves, {name}", world, curves[geometry.order] * scales, 2e-4)
        expected = pet.appearance.fur.radii[geometry.order] * scales[0]
        yield CheckResult.of(f"radii, {name}", radii[:, 0], expected, 1e-3)


@cache
def twin_coverage(seen_by: Camera) -> tuple[np.ndarray, np.ndarray]:
    """Alpha, and depth times alpha."""
    rays, (vertices, curves), pet = twins.DenseRays.of(seen_by), twin_geometry(), furry_pet()
    depths = rays.depths(vertices[pet.skin.triangles], curves, pet.appearance.fur.radii)
    covered = np.isfinite(depths)
    alpha, depth = (
        rays.filtered(each, DEFAULT_FILTER_WIDTH) for each in (covered, np.where(covered, depths, 0))
    )
    return alpha, depth


def check_coverage_and_depth(kernels: Kernels) -> Iterator[CheckResult]:
    renderer = renderer_of(furry_pet(), kernels)
    for name, seen_by in CAMERAS.items():
        frame, (alpha, depth) = renderer.render(renderer.pose(POSE), seen_by), twin_coverage(seen_by)
        yield CheckResult.of(f"alpha, {name}", frame.rgba[..., 3], alpha, 0.15)
        yield on_average(f"mean alpha, {name}", frame.rgba[..., 3], alpha, 0.025)
        solid = alpha > 0.9
        expected = depth[solid] / alpha[solid]
        yield on_average(
            f"depth, {name}", frame.depth[solid] - expected.min(), expected - expected.min(), 0.04
        )


@cache
def twin_card(see_through: bool, filter_width: float) -> np.ndarray:
    """Its albedo times its alpha, and its alpha."""
    rays, pet = twins.DenseRays.of(CARD_CAMERA), card_pet(see_through)
    points = rays.origins - rays.directions * rays.origins[..., 2:] / rays.directions[..., 2:]
    inside = (np.abs(points[..., :2]) < pet.skin.vertices[:, :2].max(axis=0)).all(axis=2, keepdims=True)
    rgba = twins.sample_texture(pet.appearance.skin.textures[0], card_uvs(points)) * inside
    rgba[..., :3] *= rgba[..., 3:]
    return rays.filtered(rgba, filter_width)


def check_pixel_filter(kernels: Kernels) -> Iterator[CheckResult]:
    renderer = renderer_of(card_pet(False), kernels)
    # Samples are averaged into subpixels first, which a narrow filter shows most.
    for width, tolerance in ((1.0, 0.07), (1.5, 0.03), (3.0, 0.01)):
        renderer.filter_width = width
        alpha, expected = (
            renderer.render(renderer.pose(REST), CARD_CAMERA).rgba[..., 3],
            twin_card(False, width),
        )
        edge = (expected[..., 3] > 0.01) & (expected[..., 3] < 0.99)
        yield on_average(f"edges at a width of {width}", alpha[edge], expected[edge, 3], tolerance)
        yield CheckResult.of(f"alpha at a width of {width}", alpha, expected[..., 3], 2 * tolerance)


def check_textures(kernels: Kernels) -> Iterator[CheckResult]:
    for name, see_through, tolerance in (("opaque", False, 0.03), ("hair card", True, 0.1)):
        renderer = renderer_of(card_pet(see_through), kernels, shader=albedo_shader())
        rgba = renderer.render(renderer.pose(REST), CARD_CAMERA, lighting=WHITE_SKY).rgba
        expected = twin_card(see_through, DEFAULT_FILTER_WIDTH)
        yield on_average(f"colour, {name}", rgba[..., :3], expected[..., :3], tolerance)
        yield on_average(f"alpha, {name}", rgba[..., 3], expected[..., 3], tolerance)
        yield CheckResult.of(f"total alpha, {name}", rgba[..., 3].sum(), expected[..., 3].sum(), 0.005)


def check_fur_shader(kernels: Kernels) -> Iterator[CheckResult]:
    """With noise on every weight and random features, so that no input can hide behind a zero."""
    pet, generator, seen_by = furry_pet(), torch.Generator().manual_seed(0), CAMERAS["perspective"]
    shader = copy.deepcopy(pet.shader).requires_grad_(False)
    for parameter in shader.parameters():
        parameter.add_(0.03 * torch.randn(parameter.shape, generator=generator))
    values = 0.4 * torch.randn(CHANNELS, 7, 4, 4, generator=generator)
    features = FeatureVolume(Grid(np.array([-0.6, -0.3, -0.3]), 0.2, (7, 4, 4)), values)
    renderer = renderer_of(pet, kernels, shader=shader, features=features)
    posed, model = renderer.pose(POSE), renderer.model
    for name, lighting in (("every light", pet.lighting), ("sky alone", WHITE_SKY)):
        rgba = renderer.render(posed, seen_by, lighting=lighting).rgba
        target = rgba[..., None, :3], rgba[..., 3]
        patches = make_patches(
            model, posed.placement, seen_by, [lighting], *target, DETAILS["full"], min_weight=0
        )
        batch = join_patches(patches, torch.device("cpu"))
        learned = features.grid.sample(values, model.rest_points.cpu()[batch.points]).T
        expected = draw_patches(shader, batch, learned) * batch.alpha[:, None, None]
        yield holds(f"the patches hold the animal, {name}", batch.alpha.sum() > 0.95 * rgba[..., 3].sum())
        yield CheckResult(f"colour, {name}", batch.colours, expected, 1e-3)
