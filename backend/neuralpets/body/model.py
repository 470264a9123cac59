"""The parametric body model, and the .body file."""

import json
import os
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import CORRUPTION_ERRORS, checked, load_arrays, require, save_arrays
from neuralpets_core.skeleton import Hierarchy

from .polygons import triangle_corners

VERSION = 1
DEFAULT_BODY = Path(__file__).with_name("quadruped.body")
ANY_FAMILY = "any"
NO_SHAPE = np.zeros(0)  # the shape of a model that has its shape baked in
MIRROR_X = np.array([-1, 1, 1])


@dataclass(frozen=True, eq=False)
class SkinnedPoints:
    """Points with a linear shape basis and skin weights."""

    rest: np.ndarray  # (N, 3)
    basis: np.ndarray  # (N, 3, S): their displacement per unit of each shape parameter
    weights: np.ndarray  # (N, J)

    def __getitem__(self, rows: np.ndarray | slice | list[int]) -> "SkinnedPoints":
        return SkinnedPoints(self.rest[rows], self.basis[rows], self.weights[rows])

    def __len__(self) -> int:
        return len(self.rest)

    def shaped(self, shape: np.ndarray) -> np.ndarray:
        return self.rest + (self.basis.reshape(self.rest.size, len(shape)) @ shape).reshape(-1, 3)

    def baked(self, shape: np.ndarray) -> "SkinnedPoints":
        """With this shape applied, and no shape parameters left."""
        return SkinnedPoints(self.shaped(shape), self.basis[..., :0], self.weights)


def concatenate_points(*parts: SkinnedPoints) -> SkinnedPoints:
    return SkinnedPoints(
        *(np.concatenate([getattr(p, name) for p in parts]) for name in ("rest", "basis", "weights"))
    )


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """A Gaussian over the shape parameters, for one family or species."""

    mean: np.ndarray
    covariance: np.ndarray
    metres: float  # the length of the model's unit, for a typical member

    @cached_property
    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.covariance)


@dataclass(frozen=True, eq=False)
class BodyModel:
    """Z is up, it faces -Y, and the unit is `body_size` its vertices."""

    skeleton: Hierarchy  # one tree, with parents before their children
    points: SkinnedPoints  # the vertices, the bones' joints, their tips, and the LANDMARKS
    polygons: np.ndarray  # (F, 4); a triangle repeats a vertex
    uv: np.ndarray  # (F, 4, 2)
    mirror: np.ndarray  # (V,): each vertex's mirror image
    families: dict[str, ShapePrior]
    pose_mean: np.ndarray  # of the rotation vectors of all bones but the first
    pose_covariance: np.ndarray

    @property
    def bones(self) -> tuple[str, ...]:
        return self.skeleton.names

    @property
    def pose_size(self) -> int:
        return 3 + 3 * len(self.bones)

    @cached_property
    def vertices(self) -> SkinnedPoints:
        return self.points[: len(self.mirror)]

    @cached_property
    def joints(self) -> SkinnedPoints:
        return self.points[len(self.mirror) :][: len(self.bones)]

    @cached_property
    def tips(self) -> SkinnedPoints:
        return self.points[len(self.mirror) + len(self.bones) :][: len(self.bones)]

    @cached_property
    def landmarks(self) -> SkinnedPoints:
        return self.points[-len(LANDMARKS) :]

    @cached_property
    def triangles(self) -> np.ndarray:
        return self.polygons.ravel()[triangle_corners(self.polygons)]

    @cached_property
    def descendants(self) -> np.ndarray:
        return self.skeleton.descendant_matrix()

    @cached_property
    def pose_precision(self) -> np.ndarray:
        return np.linalg.inv(self.pose_covariance)

    def with_points(self, points: SkinnedPoints) -> "BodyModel":
        """A copy with other points, which keeps the cached properties that do not depend on them."""
        other = replace(self, points=points)
        cached = ("triangles", "descendants", "pose_precision")
        vars(other).update({name: getattr(self, name) for name in cached})
        return other

    def baked(self, shape: np.ndarray) -> "BodyModel":
        return self.with_points(self.points.baked(shape))

    def vertex_interpolation(self) -> sparse.csr_matrix:
        """(P, V): each point as a weighted mean of vertices. Joints and landmarks use the nearest 36."""
        count = len(self.mirror)
        # Skin weights count towards the distance, so that a joint takes no vertices of the opposite leg.
        features = np.hstack([self.points.rest, 0.15 * self.points.weights])
        distances, nearest = KDTree(features[:count]).query(features[count:], 36)
        weights = np.exp(-np.square(distances / (distances[:, :1] + 0.02)))
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.arange(len(nearest)).repeat(36)
        inner = sparse.csr_matrix((weights.ravel(), (rows, nearest.ravel())), (len(nearest), count))
        return sparse.vstack([sparse.identity(count), inner]).tocsr()


def body_size(vertices: np.ndarray) -> float:
    """Three standard deviations of the vertices about their mean: roughly from nose to rump."""
    return 3 * float(np.sqrt(vertices.var(axis=0).sum()))


def save_body(body: BodyModel, path: Path) -> None:
    families = body.families.values()
    save_arrays(
        path,
        True,
        header=json.dumps({"version": VERSION, "bones": body.bones, "families": list(body.families)}),
        parents=np.array(body.skeleton.parents),
        rest=body.points.rest.astype(np.float32),
        basis=body.points.basis.astype(np.float16),
        weights=body.points.weights.astype(np.float16),
        polygons=body.polygons.astype(np.int32),
        uv=body.uv.astype(np.float32),
        mirror=body.mirror.astype(np.int32),
        means=np.array([family.mean for family in families], np.float32),
        covariances=np.array([family.covariance for family in families], np.float32),
        metres=np.array([family.metres for family in families]),
        pose_mean=body.pose_mean.astype(np.float32),
        pose_covariance=body.pose_covariance.astype(np.float32),
    )


def _read_body(path: Path) -> BodyModel:
    arrays = load_arrays(path)
    header = json.loads(str(arrays["header"]))
    if header["version"] > VERSION:
        raise PetError(f"{path} was written by a later Neural Pets. Update to read it.")
    bones, mirror = tuple(map(str, header["bones"])), checked(arrays, "mirror", np.int64, None)
    count, angles = len(mirror) + 2 * len(bones) + len(LANDMARKS), 3 * len(bones) - 3
    parents, polygons = (
        checked(arrays, "parents", np.int64, len(bones)),
        checked(arrays, "polygons", np.int64, None, 4),
    )
    require(
        ((parents[1:] >= 0) & (parents[1:] < np.arange(1, len(bones)))).all(), "its bones are out of order"
    )
    require(
        all(each.min() >= 0 and each.max() < len(mirror) for each in (polygons, mirror)),
        "a vertex is missing",
    )
    weights, basis = (
        checked(arrays, "weights", float, count, len(bones)),
        checked(arrays, "basis", float, count, 3, None),
    )
    components, family_count = basis.shape[2], len(header["families"])
    priors = zip(
        checked(arrays, "means", float, family_count, components),
        checked(arrays, "covariances", float, family_count, components, components),
        checked(arrays, "metres", float, family_count).tolist(),
        strict=True,
    )
    return BodyModel(
        Hierarchy(bones, tuple(parents.tolist())),
        SkinnedPoints(
            checked(arrays, "rest", float, count, 3), basis, weights / weights.sum(axis=1, keepdims=True)
        ),
        polygons,
        checked(arrays, "uv", float, len(polygons), 4, 2),
        mirror,
        {name: ShapePrior(*prior) for name, prior in zip(header["families"], priors, strict=True)},
        checked(arrays, "pose_mean", float, angles),
        checked(arrays, "pose_covariance", float, angles, angles),
    )


@cache
def default_body() -> BodyModel:
    return _read_body(DEFAULT_BODY)


def load_body(path: str | os.PathLike[str] | None = None) -> BodyModel:
    """The built-in model, a .body file, or SMAL's .pkl."""
    if path is None:
        return default_body()
    try:
        if Path(path).suffix.lower() != ".pkl":
            return _read_body(Path(path))
        from .smal import read_smal  # which needs this module

        return read_smal(Path(path), default_body())
    except (*CORRUPTION_ERRORS, AttributeError) as error:
        raise PetError(f"{path} is not a body model ({error}). Give a .body file, or SMAL's .pkl.") from error


def family_of(body: BodyModel, name: str) -> ShapePrior:
    if name not in body.families:
        raise PetError(f'The body model has no family "{name}". Choose from {", ".join(body.families)}.')
    return body.families[name]
