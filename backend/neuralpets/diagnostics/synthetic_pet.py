"""A furry two-bone sausage made of arrays alone, so that kernels can be checked with no Blender."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from neuralpets_core.animal import Pose, Skeleton, Skin, SkinPart, Strands, posed_vertices
from neuralpets_core.camera import Camera

from ..kernels.channels import NODE_COLOUR, NODE_DENSITY
from ..rendering.shaders import make_shader
from ..volume.build import build_volume
from ..volume.pet import VolumePet

Triple = Sequence[float]
SKELETON = Skeleton(("front", "back"), np.array([-1, 0], np.int32), np.eye(4), np.stack([np.eye(4)] * 2))
NO_STRANDS = Strands(np.zeros((0, 2, 3), np.float32), np.zeros((0, 2), np.float32))


def rigid(
    rotation_vector: Triple = (0, 0, 0), translation: Triple = (0, 0, 0), scale: float = 1.0
) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(rotation_vector).as_matrix() * scale, translation
    return matrix


def ellipsoid(
    radii: Triple = (1.0, 0.3, 0.3), centre: Triple = (0, 0, 0), rows: int = 24, columns: int = 16
) -> tuple[np.ndarray, np.ndarray]:
    along, around = np.meshgrid(
        np.linspace(0, np.pi, rows), np.linspace(0, 2 * np.pi, columns + 1), indexing="ij"
    )
    unit = np.stack([np.cos(along), np.sin(along) * np.cos(around), np.sin(along) * np.sin(around)], axis=-1)
    ids = np.arange(along.size).reshape(along.shape)
    quads = np.stack([ids[:-1, :-1], ids[1:, :-1], ids[1:, 1:], ids[:-1, 1:]], axis=-1).reshape(-1, 4)
    vertices = (unit.reshape(-1, 3) * radii + centre).round(6).astype(np.float32)
    return vertices, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3).astype(np.int32)


def skin_of(vertices: np.ndarray, triangles: np.ndarray, second_bone_weight: np.ndarray) -> Skin:
    weights = np.stack([1 - second_bone_weight, second_bone_weight], axis=1).astype(np.float32)
    bones = np.tile(np.array([0, 1], np.int32), (len(vertices), 1))
    return Skin((SkinPart("Body", len(vertices)),), vertices, triangles, bones, weights)


@cache
def sausage() -> tuple[Skin, Strands]:
    vertices, triangles = ellipsoid()
    rng = np.random.default_rng(0)
    roots = np.einsum("sk,skx->sx", rng.dirichlet((1, 1, 1), 900), vertices[rng.choice(triangles, 900)])
    normals = roots / (1.0, 0.09, 0.09)
    directions = normals / np.linalg.norm(normals, axis=1, keepdims=True) + (0.7, 0, 0)
    points = roots[:, None] + 0.13 * np.linspace(0, 1, 3)[:, None] * directions[:, None]
    strands = Strands(points.astype(np.float32), np.full((900, 3), 0.006, np.float32))
    return skin_of(vertices, triangles, np.clip(0.5 + vertices[:, 0], 0, 1)), strands


def bent(angle: float = 0.7, world: np.ndarray | None = None) -> Pose:
    return Pose(np.eye(4) if world is None else world, np.stack([np.eye(4), rigid((0.2 * angle, 0, angle))]))


def pet_of(
    skin: Skin, strands: Strands, poses: Sequence[Pose], resolution: int = 30, shader: str = "fast"
) -> VolumePet:
    posed = [posed_vertices(SKELETON, skin, pose) for pose in poses]
    binding, volume = build_volume(skin, strands, 2, posed, resolution, seed=0)
    light = np.array([0.6, 0, 0.8])
    return VolumePet(
        SKELETON, skin.parts, binding, volume, shader, make_shader(shader), light, 1.3, volume.voxel
    )


@cache
def random_pet(shader: str = "fast") -> VolumePet:
    """Every learned parameter is random, so that no term of a kernel can hide behind a zero."""
    torch.manual_seed(0)
    pet = pet_of(*sausage(), [bent(0.7), bent(-0.5)], shader=shader)
    voxels = pet.volume.voxels.clone()
    voxels[..., NODE_COLOUR] = 0.1 * torch.randn_like(voxels[..., NODE_COLOUR])
    voxels[..., NODE_DENSITY] = voxels[..., NODE_DENSITY] * torch.rand_like(voxels[..., NODE_DENSITY]) - 0.05
    coefficients = pet.volume.coefficients + 0.05 * torch.randn_like(pet.volume.coefficients)
    with torch.no_grad():
        for parameter in pet.shader.parameters():
            parameter.add_(0.05 * torch.randn_like(parameter))
    return replace(
        pet,
        volume=replace(pet.volume, voxels=voxels, coefficients=coefficients),
    )


def camera(
    eye: Triple = (0.6, -3.0, 1.2),
    width: int = 53,
    height: int = 37,
    orthographic: bool = False,
    near: float = 0.0,
    zoom: float = 1.0,
    target: Triple = (0, 0, 0),
) -> Camera:
    offset = np.subtract(target, eye)
    forward = offset / np.linalg.norm(offset)
    right = np.cross(forward, (0, 0, 1))
    right /= np.linalg.norm(right)
    matrix = np.eye(4)
    matrix[:3] = np.stack([right, np.cross(forward, right), forward, eye], axis=1)
    focal = width * zoom * (0.36 if orthographic else 1.2)
    return Camera(
        matrix, width, height, (focal, focal * 1.05), (width / 2 + 1.3, height / 2 - 0.8), orthographic, near
    )
