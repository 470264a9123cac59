"""The entries and arrays of a volume pet's file. Kernels trust every index, so each is checked here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from neuralpets_core.formats.archives import checked, require
from neuralpets_core.formats.pet_header import PetHeader
from neuralpets_core.limits import MAX_BRICKS

from ..dynamics.record import dynamics_entries, dynamics_from
from ..kernels.layout import ANCHORS_PER_POINT, PROBES_PER_CORNER, RING_SIZE
from ..rendering.shaders import make_shader
from ..training.settings import SHADERS
from ..volume.pet import VolumePet
from ..volume.records import NODES, Binding, Volume

# Voxels are stored as bytes. Density is stored as its square root, because faint fur needs fine steps.
_FEATURE_STEPS, _DENSITY_STEPS = 80, 64
_FEATURE_OF_BYTE = ((np.arange(256) - 128) / _FEATURE_STEPS).astype(np.float16)
_DENSITY_OF_BYTE = ((np.arange(256) - 64) * np.abs(np.arange(256) - 64) / _DENSITY_STEPS**2).astype(
    np.float16
)


def _quantise_voxels(voxels: torch.Tensor) -> np.ndarray:
    """(4, N, NODES, NODES, NODES): a channel at a time compresses best."""
    *features, density = voxels.unbind(dim=-1)
    planes = [(plane.float() * _FEATURE_STEPS + 128.5).byte() for plane in features]
    planes.append((density.float().abs().sqrt() * density.sign() * _DENSITY_STEPS + 64.5).byte())
    return torch.stack(planes).numpy()


def volume_entries(pet: VolumePet) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    volume = pet.volume
    tables = {f"binding.{name}": table.cpu().numpy() for name, table in pet.binding.tensors().items()}
    tables |= {f"shader.{name}": table.cpu().numpy() for name, table in pet.shader.state_dict().items()}
    tables |= {
        "volume.cells": volume.cells.numpy(),
        "volume.corners": volume.corners.numpy(),
        "volume.grain": volume.orientation.half().numpy(),
        "volume.voxels": _quantise_voxels(volume.voxels),
        "volume.coefficients": volume.coefficients.half().numpy(),
    }
    entries = {
        "voxel": volume.voxel,
        "shader": pet.shader_kind,
        "key_light": pet.key_light.tolist(),
        "brightness": pet.brightness,
        "pixel_size": pet.pixel_size,
    }
    if pet.dynamics:
        more_entries, more_tables = dynamics_entries(pet.dynamics)
        entries, tables = entries | more_entries, tables | more_tables
    return entries, tables


def volume_pet_from(header: PetHeader, arrays: Mapping[str, np.ndarray]) -> VolumePet:
    record = header.record
    voxel, brightness, pixel_size = (
        float(checked(record, n, float)) for n in ("voxel", "brightness", "pixel_size")
    )
    require(all(1e-12 < size < 1e12 for size in (voxel, brightness, pixel_size)), "a size is out of range")
    require(record["shader"] in SHADERS, "the header is malformed")
    binding = _read_binding(header, arrays)
    with torch.random.fork_rng(devices=[]):  # loading leaves the caller's random numbers alone
        shader = make_shader(record["shader"])
    shader.load_state_dict(
        {n: _read_floats(arrays, f"shader.{n}", *t.shape) for n, t in shader.state_dict().items()}
    )
    return VolumePet(
        header.skeleton,
        header.skin_parts,
        binding,
        _read_volume(arrays, voxel, binding.corner_count),
        record["shader"],
        shader,
        checked(record, "key_light", np.float64, 3),
        brightness,
        pixel_size,
        notes=record["notes"],
        dynamics=dynamics_from(header.carriers, record, arrays, binding.corner_count)
        if header.carriers
        else None,
    )


def _read_floats(arrays: Mapping[str, np.ndarray], name: str, *shape: int | None) -> torch.Tensor:
    return torch.tensor(np.ascontiguousarray(checked(arrays, name, np.float32, *shape)))


def _read_indices(
    arrays: Mapping[str, np.ndarray], name: str, count: int, *shape: int | None
) -> torch.Tensor:
    indices = checked(arrays, name, np.int32, *shape)
    require(indices.size and indices.min() >= 0 and indices.max() < count, f"{name} points outside its table")
    return torch.tensor(np.ascontiguousarray(indices))


def _read_binding(header: PetHeader, arrays: Mapping[str, np.ndarray]) -> Binding:
    skin_vertices = sum(part.vertex_count for part in header.skin_parts)
    ids = _read_indices(arrays, "binding.vertex_ids", skin_vertices, None)
    bones = _read_indices(arrays, "binding.bones", len(header.skeleton.names) + 1, len(ids), None)
    rings = _read_indices(arrays, "binding.rings", len(ids), None, RING_SIZE)
    roots = _read_indices(arrays, "binding.roots", len(rings), None, ANCHORS_PER_POINT)
    probe_weights = _read_floats(arrays, "binding.probe_weights", None, PROBES_PER_CORNER)
    probe_count = len(roots) - len(probe_weights)
    disc_areas = _read_floats(arrays, "binding.disc_areas", None)
    require(
        0 < len(disc_areas) <= probe_count <= 1 << 16 and len(disc_areas) % 8 == 0, "the probes are malformed"
    )
    return Binding(
        vertex_ids=ids,
        rest_vertices=_read_floats(arrays, "binding.rest_vertices", len(ids), 3),
        bones=bones,
        bone_weights=_read_floats(arrays, "binding.bone_weights", *bones.shape),
        rings=rings,
        stencils=_read_floats(arrays, "binding.stencils", len(rings), RING_SIZE, 2),
        frame_from_rest=_read_floats(arrays, "binding.frame_from_rest", len(rings), 3, 4),
        roots=roots,
        root_weights=_read_floats(arrays, "binding.root_weights", *roots.shape),
        rest_vectors=_read_floats(arrays, "binding.rest_vectors", len(roots), 3, 4),
        probes=_read_indices(arrays, "binding.probes", probe_count, *probe_weights.shape),
        probe_weights=probe_weights,
        disc_areas=disc_areas,
    )


def _read_volume(arrays: Mapping[str, np.ndarray], voxel: float, corner_count: int) -> Volume:
    corners = _read_indices(arrays, "volume.corners", corner_count, None, 8)
    count = len(corners)
    require(count <= MAX_BRICKS, f"it has more than {MAX_BRICKS:,} bricks")
    planes = checked(arrays, "volume.voxels", np.uint8, 4, count, NODES, NODES, NODES)
    channels = [
        table[plane] for table, plane in zip([_FEATURE_OF_BYTE] * 3 + [_DENSITY_OF_BYTE], planes, strict=True)
    ]
    voxels = torch.stack([torch.from_numpy(channel) for channel in channels], dim=-1).contiguous()
    return Volume(
        voxel=voxel,
        cells=_read_indices(arrays, "volume.cells", 1 << 20, count, 3),
        corners=corners,
        orientation=_read_floats(arrays, "volume.grain", count, 3, 4),
        voxels=voxels,
        coefficients=_read_floats(arrays, "volume.coefficients", corner_count, 9, 4),
    )
