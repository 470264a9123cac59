"""Laying the body model over a known mesh in 3D, to measure how far apart their surfaces are."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from neuralpets.body.limits import limit_terms
from neuralpets.body.model import BodyModel, Family, Points
from neuralpets.body.normal_equations import Equations
from neuralpets.body.posing import Posed
from neuralpets_core.geometry.vectors import unit


@dataclass(frozen=True, eq=False)
class Samples:
    """Points spread evenly over a surface."""

    points: np.ndarray
    normals: np.ndarray
    vertices: np.ndarray  # one of each point's triangle


def samples(vertices: np.ndarray, triangles: np.ndarray, count: int) -> Samples:
    random, corners = np.random.default_rng(0), vertices[triangles]
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(facing, axis=1).cumsum()
    chosen = np.searchsorted(areas, (np.arange(count) + 0.5) / count * areas[-1])
    points = np.einsum("nk,nkc->nc", random.dirichlet(np.ones(3), count), corners[chosen])
    return Samples(points, unit(facing[chosen]), triangles[chosen, 0])


def _keys(surface: Samples) -> np.ndarray:
    return np.hstack([surface.points, 0.03 * surface.normals])


def register(
    body: BodyModel, prior: Family | None, target: Samples, landmarks: list[int], places: np.ndarray
) -> tuple[Posed, BodyModel]:
    """Pose and size, and with a `prior` the shape too. `target` is upright, faces -Y and is about 1 long."""
    prior = prior or Family(np.zeros(0), np.zeros((0, 0)), 1)
    points = body.points
    body = body.with_points(
        Points(points.rest, np.dstack([points.basis, points.shaped(prior.mean)]), points.weights)
    )
    prior = Family(np.append(prior.mean, 0), block_diag(prior.covariance, 0.1), 1)
    shape, pose, tree = prior.mean, np.zeros((1, 102)), KDTree(_keys(target))
    pose[0, :3] = body.joints.shaped(shape)[0]
    for step in range(24):
        posed, equations = Posed(body, shape, pose), Equations(pose, len(shape))
        marks = body.landmarks[landmarks]
        slopes = np.concatenate([posed.by_pose(marks), posed.by_shape(marks)], axis=-1).reshape(
            1, places.size, -1
        )
        equations.add(
            slopes,
            (posed.place(marks) - places).reshape(1, -1),
            np.full((1, places.size), 2e4 / (1 + 0.3 * step)),
        )
        if step > 2:
            own, some = (
                samples(posed.place(body.vertices)[0], body.triangles, 2400),
                np.arange(0, len(target.points), 50),
            )
            ours = np.concatenate([np.arange(0, 2400, 3), KDTree(_keys(own)).query(tree.data[some])[1]])
            theirs = np.concatenate([tree.query(_keys(own)[::3])[1], some])
            skin, normals, apart = (
                body.vertices[own.vertices[ours]],
                target.normals[theirs],
                own.points[ours] - target.points[theirs],
            )
            slopes = (
                normals[:, None] @ np.concatenate([posed.by_pose(skin), posed.by_shape(skin)], axis=-1)
            )[:, :, 0]
            weights = 3e3 / np.sqrt(1 + np.square(apart).sum(axis=1) / 0.02**2)
            equations.add(slopes, (apart * normals).sum(axis=1)[None], weights[None])
        equations.add_prior(6, body.pose_precision, pose[:, 6:])
        equations.add_diagonal(6, *limit_terms(body.bones, pose[:, 6:]))
        equations.add_diagonal(0, np.full(102, 30.0))
        own_step, shape_step = equations.solve(shape, prior)
        pose, shape = pose + own_step, shape + shape_step
    return Posed(body, shape, pose), body


def surface_error(body: BodyModel, target: Samples, landmarks: list[int], places: np.ndarray) -> float:
    """The mean distance, both ways, once a body of fixed shape is posed and sized like the target."""
    posed, body = register(body, None, target, landmarks, places)
    own, gaps = samples(posed.place(body.vertices)[0], body.triangles, len(target.points)), []
    for first, second in ((own, target), (target, own)):
        distances, nearest = KDTree(second.points).query(first.points[::4])
        apart = first.points[::4] - second.points[nearest]
        across = np.abs((apart * second.normals[nearest]).sum(axis=1))
        # Within the samples' spacing, only the distance across the surface is real.
        gaps.append(np.hypot(across, (np.sqrt((distances**2 - across**2).clip(0)) - 0.006).clip(0)))
    return float(np.mean(gaps))
