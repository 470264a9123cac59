"""Learning the shape space from our own animals, and extending it with fitted ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neuralpets_core.body.joints import bones, landmarks
from neuralpets_core.body.proportions import Build
from neuralpets_core.motion.figure import Clip
from neuralpets_core.progress import Progress, Report, ignore_progress

from .examples import example_angles
from .grid import grid, unwrap
from .limits import usual_bends
from .loft import loft
from .model import ANY_FAMILY, BodyModel, Family, Points, size_of
from .skinning import skin_weights
from .species import FAMILIES
from .variation import random_traits, varied

_LEEWAY = 0.03  # of the variance over all animals, which every family is allowed too


def body_points(build: Build) -> tuple[np.ndarray, float]:
    """The rows of `Body.points` for one animal, and the metres of their unit."""
    vertices, skeleton = loft(build)[grid().kept], bones(build)
    inner = [b.head for b in skeleton] + [b.tip for b in skeleton] + [p for _, p in landmarks(build).values()]
    middle, metres = (build.spine[0, 1] + build.spine[-1, 1]) / 2, size_of(vertices)
    return (np.vstack([vertices, inner]) - (0, middle, 0)) / metres, metres


def learn_body(
    clips: Sequence[Clip],
    variants: int = 14,
    numbers: int = 44,
    seed: int = 0,
    report: Report = ignore_progress,
) -> BodyModel:
    """Principal components of each species and of `variants` random relatives of it."""
    random, layout = np.random.default_rng(seed), grid()
    species = [(family, build) for family, members in FAMILIES.items() for build in members.values()]
    made = []
    for done, (_, build) in enumerate(species, 1):
        made += [
            body_points(build),
            *(body_points(varied(build, **random_traits(random))) for _ in range(variants)),
        ]
        report(Progress("Sculpting animals", done, len(species)))
    samples = np.array([points.ravel() for points, _ in made])
    metres = np.array([size for _, size in made])[:: variants + 1]
    mean = samples.mean(axis=0)
    left, spreads, right = np.linalg.svd(samples - mean, full_matrices=False)
    basis = right[:numbers].T * spreads[:numbers] / np.sqrt(len(samples))
    shapes = (left[:, :numbers] * np.sqrt(len(samples))).reshape(len(species), variants + 1, numbers)
    within = np.cov((shapes - shapes[:, :1]).reshape(-1, numbers).T) + _LEEWAY * np.eye(numbers)
    families = {ANY_FAMILY: Family(np.zeros(numbers), np.eye(numbers), float(np.median(metres)))}
    for name in FAMILIES:
        members = np.array([family == name for family, _ in species])
        between = np.cov(shapes[members, 0].T, bias=True)
        families[name] = Family(shapes[members, 0].mean(axis=0), between + within, metres[members][0])
    for number, name in enumerate(name for members in FAMILIES.values() for name in members):
        families.setdefault(name, Family(shapes[number, 0], within, metres[number]))

    model = species[0][1]
    skeleton = bones(model)
    names = tuple(bone.name for bone in skeleton)
    carriers = [*names, *names, *(bone for bone, _ in landmarks(model).values())]
    weights = np.vstack([skin_weights(model), np.eye(len(names))[[names.index(name) for name in carriers]]])
    angles = example_angles(clips, names)
    return BodyModel(
        names,
        tuple(names.index(bone.parent) if bone.parent else -1 for bone in skeleton),
        Points(mean.reshape(-1, 3), basis.reshape(-1, 3, numbers), weights),
        np.searchsorted(layout.kept, layout.polygons),
        unwrap(loft(model)),
        np.searchsorted(layout.kept, layout.mirror[layout.kept]),
        families,
        np.median(angles, axis=0),
        np.cov(angles.T) + np.diag(usual_bends(names) ** 2),
    )


def extended(body: BodyModel, points: np.ndarray, name: str, metres: float) -> BodyModel:
    """A model that also spans an animal with these `Body.points`, and has a family `name` around it."""
    flat, wanted = body.points.basis.reshape(points.size, -1), (points - body.points.rest).ravel()
    shape = np.linalg.solve(flat.T @ flat + 1e-3 * np.eye(flat.shape[1]), flat.T @ wanted)
    basis = np.dstack([body.points.basis, (wanted - flat @ shape).reshape(-1, 3)])

    def widened(family: Family, variance: float) -> Family:
        covariance = np.pad(family.covariance, (0, 1))
        covariance[-1, -1] = variance
        return Family(np.append(family.mean, 0), covariance, family.metres)

    families = {
        key: widened(family, 0.25 if key == ANY_FAMILY else 0.01) for key, family in body.families.items()
    }
    families[name] = Family(np.append(shape, 1), 0.25 * np.eye(len(shape) + 1), metres)
    return replace(body, points=replace(body.points, basis=basis), families=families)
