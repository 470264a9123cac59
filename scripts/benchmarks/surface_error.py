"""Laying the body model over a known mesh in 3D, to measure how far apart their surfaces are."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from neuralpets.body.joint_limits import limit_terms
from neuralpets.body.model import BodyModel, ShapePrior, SkinnedPoints
from neuralpets.body.normal_equations import NormalEquations
from neuralpets.body.posing import PosedBody
from neuralpets_core.geometry.mesh import area_normals
from neuralpets_core.geometry.vectors import unit


@dataclass(frozen=True, eq=False)
class Samples:
    """Points spread evenly over a surface."""

    points: np.ndarray
    normals: np.ndarray
    vertices: np.ndarray  # one of each point's triangle


def samples(vertices: np.ndarray, triangles: np.ndarray, count: int) -> Samples:
    random, corners = np.random.default_rng(0), vertices[triangles]
    facing = area_normals(vertices, triangles)
    areas = np.linalg.norm(facing, axis=1).cumsum()
    chosen = np.searchsorted(areas, (np.arange(count) + 0.5) / count * areas[-1])
    points = np.einsum("nk,nkc->nc", random.dirichlet(np.ones(3), count), corners[chosen])
    return Samples(points, unit(facing[chosen]), triangles[chosen, 0])


def _features(surface: Samples) -> np.ndarray:
    return np.hstack([surface.points, 0.03 * surface.normals])


def register(
    body: BodyModel, prior: ShapePrior | None, target: Samples, landmarks: list[int], targets: np.ndarray
) -> tuple[PosedBody, BodyModel]:
    """Pose and size, and with a `prior` the shape too. `target` is upright, faces -Y and is about 1 long."""
    prior = prior or ShapePrior(np.zeros(0), np.zeros((0, 0)), 1)
    points = body.points
    body = body.with_points(
        SkinnedPoints(points.rest, np.dstack([points.basis, points.shaped(prior.mean)]), points.weights)
    )
    prior = ShapePrior(np.append(prior.mean, 0), block_diag(prior.covariance, 0.1), 1)
    shape, pose, tree = prior.mean, np.zeros((1, body.pose_size)), KDTree(_features(target))
    pose[0, :3] = body.joints.shaped(shape)[0]
    for step in range(24):
        posed, equations = PosedBody(body, shape, pose), NormalEquations(pose, len(shape))
        marks = body.landmarks[landmarks]
        jacobian = np.concatenate([posed.pose_jacobian(marks), posed.shape_jacobian(marks)], axis=-1).reshape(
            1, targets.size, -1
        )
        equations.add(
            jacobian,
            (posed.positions(marks) - targets).reshape(1, -1),
            np.full((1, targets.size), 2e4 / (1 + 0.3 * step)),
        )
        if step > 2:
            own, some = (
                samples(posed.positions(body.vertices)[0], body.triangles, 2400),
                np.arange(0, len(target.points), 50),
            )
            ours = np.concatenate([np.arange(0, 2400, 3), KDTree(_features(own)).query(tree.data[some])[1]])
            theirs = np.concatenate([tree.query(_features(own)[::3])[1], some])
            skin, normals, offsets = (
                body.vertices[own.vertices[ours]],
                target.normals[theirs],
                own.points[ours] - target.points[theirs],
            )
            jacobian = (
                normals[:, None]
                @ np.concatenate([posed.pose_jacobian(skin), posed.shape_jacobian(skin)], axis=-1)
            )[:, :, 0]
            weights = 3e3 / np.sqrt(1 + np.square(offsets).sum(axis=1) / 0.02**2)
            equations.add(jacobian, (offsets * normals).sum(axis=1)[None], weights[None])
        equations.add_prior(6, body.pose_precision, pose[:, 6:])
        equations.add_diagonal(6, *limit_terms(body.bones, pose[:, 6:]))
        equations.add_diagonal(0, np.full(body.pose_size, 30.0))
        own_step, shape_step = equations.solve(shape, prior)
        pose, shape = pose + own_step, shape + shape_step
    return PosedBody(body, shape, pose), body


def surface_error(body: BodyModel, target: Samples, landmarks: list[int], targets: np.ndarray) -> float:
    """The mean distance, both ways, once a body of fixed shape is posed and sized like the target."""
    posed, body = register(body, None, target, landmarks, targets)
    own, errors = samples(posed.positions(body.vertices)[0], body.triangles, len(target.points)), []
    for first, second in ((own, target), (target, own)):
        distances, nearest = KDTree(second.points).query(first.points[::4])
        offsets = first.points[::4] - second.points[nearest]
        across = np.abs((offsets * second.normals[nearest]).sum(axis=1))
        # Within the samples' spacing, only the distance across the surface is real.
        errors.append(np.hypot(across, (np.sqrt((distances**2 - across**2).clip(0)) - 0.006).clip(0)))
    return float(np.mean(errors))
