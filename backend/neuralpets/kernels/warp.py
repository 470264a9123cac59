"""Wrappers of the kernels that depend on the pose alone."""

import torch
from torch import Tensor

from ..volume.records import Binding
from .device import Kernels


def skin_vertices(kernels: Kernels, binding: Binding, world_from_rest: Tensor) -> Tensor:
    """Posed vertices (V, 3). `world_from_rest` is (B + 1, 4, 4): a bone's translation, then its columns."""
    posed = torch.empty_like(binding.rest_vertices)
    kernels.launch(
        "skin_vertices",
        len(posed),
        rest=binding.rest_vertices,
        bones=binding.bones,
        weights=binding.bone_weights,
        world_from_rest=world_from_rest,
        influences=binding.bones.shape[1],
        posed=posed,
    )
    return posed


def orient_anchors(kernels: Kernels, binding: Binding, vertices: Tensor, handedness: float) -> Tensor:
    """(A, 4, 4): each anchor's position, then the columns of its rotation from rest."""
    anchors = vertices.new_empty(len(binding.rings), 4, 4)
    kernels.launch(
        "orient_anchors",
        len(anchors),
        vertices=vertices,
        rings=binding.rings,
        stencils=binding.stencils,
        frame_from_rest=binding.frame_from_rest,
        handedness=handedness,
        anchors=anchors,
    )
    return anchors


def warp_points(kernels: Kernels, binding: Binding, anchors: Tensor, scale: float) -> Tensor:
    """(C + P, 6, 4): each point's position, normal and fur direction, then the columns of its rotation."""
    points = anchors.new_empty(len(binding.roots), 6, 4)
    kernels.launch(
        "warp_points",
        len(points),
        anchors=anchors,
        roots=binding.roots,
        weights=binding.root_weights,
        rest_vectors=binding.rest_vectors,
        scale=scale,
        points=points,
    )
    return points


def occlude(kernels: Kernels, probes: Tensor, disc_areas: Tensor, key_light: Tensor) -> Tensor:
    """(P, 4): each probe's `channels.OCCLUSION`."""
    count = len(disc_areas)
    discs = torch.cat([probes[:count, 0, :3].T, probes[:count, 1, :3].T, disc_areas[None]])
    occlusion = probes.new_empty(len(probes), 4)
    kernels.launch(
        "occlude",
        len(probes),
        probes=probes,
        discs=discs,
        key_light=key_light,
        disc_count=count,
        occlusion=occlusion,
    )
    return occlusion
