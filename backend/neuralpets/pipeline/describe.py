"""What a stored file holds, as JSON."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neuralpets_core.formats import dataset_folder
from neuralpets_core.formats.pet_header import open_archive
from neuralpets_core.motion.model import describe_motion

from ..kernels.channels import NODE_DENSITY
from ..layouts.opening import open_dataset

if TYPE_CHECKING:
    from ..strands.pet import StrandPet
    from ..volume.pet import VolumePet


def describe(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Reads and checks the whole of a pet, a checkpoint, a dataset or a motion controller."""
    path = Path(path)
    if path.name == "dataset.json":
        return _describe_dataset(path.parent)
    if path.suffix.lower() == ".motion":
        return describe_motion(path)
    return _describe_dataset(path) if path.is_dir() else _describe_pet(path)


def _describe_dataset(folder: Path) -> dict[str, Any]:
    dataset = open_dataset(folder)
    held_out, camera = sum(view.held_out for view in dataset.views), dataset.views[0].camera
    return {
        "kind": "dataset",
        **({"layout": "dfa"} if dataset.skin_is_hull else {"version": dataset_folder.VERSION}),
        "source": dataset.source,
        "finished": dataset.finished,
        "views": len(dataset.views) - held_out,
        "held_out_views": held_out,
        "size": [camera.width, camera.height],
        "poses": len(dataset.poses),
        "bones": len(dataset.skeleton.names),
        "vertices": len(dataset.skin.vertices),
        "strands": len(dataset.strands.points),
        "render_seconds": round(sum(view.seconds for view in dataset.views), 1),
    }


def _describe_pet(path: Path) -> dict[str, Any]:
    from ..io.pet_file import pet_from  # loads torch, which a dataset does not need

    with open_archive(path, "`info` takes a .pet file, a checkpoint or a dataset's folder.") as (
        header,
        arrays,
    ):
        pet, checkpoint = pet_from(header, arrays), header.record.get("checkpoint")
        return pet.notes | {
            "kind": "checkpoint" if checkpoint else "pet",
            "version": header.record["version"],
            "bytes": path.stat().st_size,
            "bones": len(pet.skeleton.names),
            "skin": {part.name: part.vertex_count for part in pet.skin_parts},
            **_describe_look(pet),
            "dynamics": pet.dynamics is not None,
            **({"steps": checkpoint["position"]["step"]} if checkpoint else {}),
        }


def _describe_look(pet: "StrandPet | VolumePet") -> dict[str, Any]:
    from ..strands.pet import StrandPet

    if isinstance(pet, StrandPet):
        size = float(np.ptp(pet.skin.vertices, axis=0).max())
        return {
            "representation": "strands",
            "strands": int(pet.appearance.fur.strand_ids.max(initial=-1)) + 1,
            "trained": pet.features is not None,
            "warnings": list(pet.appearance.warnings),
            "bricks": 0,
            "voxels": int(pet.features.values.any(dim=0).sum()) if pet.features else 0,
            "voxel_size": pet.features.grid.cell * size if pet.features else 0.0,
            "shader": "fur",
        }
    return {
        "representation": "volume",
        "bricks": len(pet.volume.cells),
        "voxels": int((pet.volume.voxels[:, 1:, 1:, 1:, NODE_DENSITY] > 0).sum()),
        "voxel_size": pet.volume.voxel,
        "shader": pet.shader_kind,
    }
