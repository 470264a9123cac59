"""The body model's record, and its file."""

import json
import os
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from neuralpets_core.body.joints import LANDMARKS
from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import CORRUPTION_ERRORS, checked, load_arrays, require, save_arrays

from .surface import triangle_corners

VERSION = 1
DEFAULT_BODY = Path(__file__).with_name("quadruped.body")
ANY_FAMILY = "any"


@dataclass(frozen=True, eq=False)
class Points:
    """Places on the body, which move with its shape and its bones."""

    rest: np.ndarray  # (N, 3)
    basis: np.ndarray  # (N, 3, S): their shift for each number of the shape
    weights: np.ndarray  # (N, J)

    def __getitem__(self, rows: np.ndarray | slice | list[int]) -> "Points":
        return Points(self.rest[rows], self.basis[rows], self.weights[rows])

    def __len__(self) -> int:
        return len(self.rest)

    def shaped(self, shape: np.ndarray) -> np.ndarray:
        return self.rest + (self.basis.reshape(self.rest.size, len(shape)) @ shape).reshape(-1, 3)

    def frozen(self, shape: np.ndarray) -> "Points":
        """In this shape for good."""
        return Points(self.shaped(shape), self.basis[..., :0], self.weights)


def joined(*parts: Points) -> Points:
    return Points(
        *(np.concatenate([getattr(p, name) for p in parts]) for name in ("rest", "basis", "weights"))
    )


@dataclass(frozen=True, eq=False)
class Family:
    """A Gaussian prior on the shape."""

    mean: np.ndarray
    covariance: np.ndarray
    metres: float  # of the model's unit, for a usual member

    @cached_property
    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.covariance)


@dataclass(frozen=True, eq=False)
class BodyModel:
    """Z is up, it faces -Y, and the unit is `size_of` its vertices."""

    bones: tuple[str, ...]
    parents: tuple[int, ...]  # -1 for the first
    points: Points  # the vertices, the bones' joints, their tips, and the LANDMARKS
    polygons: np.ndarray  # (F, 4); a triangle repeats a vertex
    uv: np.ndarray  # (F, 4, 2)
    mirror: np.ndarray  # (V,): each vertex's twin on the other side
    families: dict[str, Family]
    pose_mean: np.ndarray  # of the rotation vectors of all bones but the first
    pose_covariance: np.ndarray

    @cached_property
    def vertices(self) -> Points:
        return self.points[: len(self.mirror)]

    @cached_property
    def joints(self) -> Points:
        return self.points[len(self.mirror) :][: len(self.bones)]

    @cached_property
    def tips(self) -> Points:
        return self.points[len(self.mirror) + len(self.bones) :][: len(self.bones)]

    @cached_property
    def landmarks(self) -> Points:
        return self.points[-len(LANDMARKS) :]

    @cached_property
    def triangles(self) -> np.ndarray:
        return self.polygons.ravel()[triangle_corners(self.polygons)]

    @cached_property
    def moves(self) -> np.ndarray:
        """(J, J): 1 where the row's bone carries the column's."""
        table = np.eye(len(self.bones))
        for bone, parent in enumerate(self.parents[1:], 1):
            table[:, bone] += table[:, parent]
        return table

    @cached_property
    def pose_precision(self) -> np.ndarray:
        return np.linalg.inv(self.pose_covariance)

    def with_points(self, points: Points) -> "BodyModel":
        """The same mesh and bones, so what was worked out from them is kept."""
        other = replace(self, points=points)
        vars(other).update(triangles=self.triangles, moves=self.moves, pose_precision=self.pose_precision)
        return other

    def frozen(self, shape: np.ndarray) -> "BodyModel":
        return self.with_points(self.points.frozen(shape))

    def followers(self) -> sparse.csr_matrix:
        """(P, V): how each point follows the vertices. Joints and landmarks go with the skin around them."""
        count = len(self.mirror)
        # Skin weights count as place, so that a joint does not follow the leg beside its own.
        places = np.hstack([self.points.rest, 0.15 * self.points.weights])
        gaps, nearest = KDTree(places[:count]).query(places[count:], 36)
        shares = np.exp(-np.square(gaps / (gaps[:, :1] + 0.02)))
        shares /= shares.sum(axis=1, keepdims=True)
        rows = np.arange(len(nearest)).repeat(36)
        inner = sparse.csr_matrix((shares.ravel(), (rows, nearest.ravel())), (len(nearest), count))
        return sparse.vstack([sparse.identity(count), inner]).tocsr()


def size_of(vertices: np.ndarray) -> float:
    """Three standard deviations of the vertices about their middle: about from nose to rump."""
    return 3 * float(np.sqrt(vertices.var(axis=0).sum()))


def save_body(body: BodyModel, path: Path) -> None:
    families = body.families.values()
    save_arrays(
        path,
        True,
        header=json.dumps({"version": VERSION, "bones": body.bones, "families": list(body.families)}),
        parents=np.array(body.parents),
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
    numbers, kinds = basis.shape[2], len(header["families"])
    priors = zip(
        checked(arrays, "means", float, kinds, numbers),
        checked(arrays, "covariances", float, kinds, numbers, numbers),
        checked(arrays, "metres", float, kinds).tolist(),
        strict=True,
    )
    return BodyModel(
        bones,
        tuple(parents.tolist()),
        Points(checked(arrays, "rest", float, count, 3), basis, weights / weights.sum(axis=1, keepdims=True)),
        polygons,
        checked(arrays, "uv", float, len(polygons), 4, 2),
        mirror,
        {name: Family(*prior) for name, prior in zip(header["families"], priors, strict=True)},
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


def family_of(body: BodyModel, name: str) -> Family:
    if name not in body.families:
        raise PetError(f'The body model has no family "{name}". Choose from {", ".join(body.families)}.')
    return body.families[name]
