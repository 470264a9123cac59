"""A captured dataset: its records, and how they are stored. See docs/reference/dataset-format.md."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..animal import Pose, Skeleton, Skin, Strands
from ..appearance import Appearance
from ..camera import Camera
from ..errors import PetError
from ..lighting import Lighting
from .dataset_arrays import load_animal, load_pose
from .dataset_folder import DEFAULT_FILTER_WIDTH, DatasetFolder, reading
from .sequences import SequenceFolder


@dataclass(frozen=True, eq=False)
class View:
    image: Path  # OpenEXR, half RGBA, scene-linear, premultiplied; or sRGB with straight alpha
    camera: Camera
    pose: int  # index into Dataset.poses
    held_out: bool
    samples: int
    seconds: float = 0.0  # what it took to pose and render
    label: str = ""  # where the pose came from, such as an action and a frame
    matte: Path | None = None  # the alpha of an sRGB image that has none of its own
    lighting: Lighting | None = None  # what lit the image, in its world space; None if that is not known
    own_light: bool = True  # False under a random light


@dataclass(frozen=True, eq=False)
class Dataset:
    folder: Path
    skeleton: Skeleton
    skin: Skin
    strands: Strands
    poses: tuple[Pose, ...]
    views: tuple[View, ...]
    key_light: np.ndarray  # (3,) unit vector in the world, from the animal towards its main light
    source: str = ""  # the model's file name
    finished: bool = True  # False while a stopped capture has views left to render
    skin_is_hull: bool = False  # there is no mesh or fur, and `skin` wraps the whole animal
    appearance: Appearance | None = None  # None in version 1, as is the next
    lighting: Lighting | None = None  # the file's own light, as if it came from far away
    filter_width: float = DEFAULT_FILTER_WIDTH  # of the images' Blackman-Harris filter, in pixels

    @property
    def has_dynamics(self) -> bool:
        return SequenceFolder(self.folder).listing.exists()


def read_dataset(folder: str | os.PathLike[str]) -> Dataset:
    """Read and check a dataset, finished or not. Images are checked by checksum, and not decoded."""
    files = DatasetFolder(Path(folder))
    manifest = files.read_manifest()
    records = {number: files.read_view(number) for number in files.view_numbers()}
    expected = (
        n for entry in manifest.rounds if entry.finished and entry.budget is None for n in entry.views
    )
    if (lost := next((number for number in expected if number not in records), None)) is not None:
        raise PetError(f"The dataset lacks {files.record(lost)}. {files.REPAIR_ADVICE}")
    if all(record.held_out for record in records.values()):
        raise PetError(f"{folder} has no training views yet. Run the capture again to go on with it.")
    with reading(files.animal):
        skeleton, skin, strands = load_animal(files.animal)
    appearance, lighting = None, None
    if manifest.version > 1:
        appearance, lighting = files.read_appearance(len(skin.triangles))
        if unlit := [number for number, record in records.items() if record.lighting is None]:
            raise PetError(f"{files.record(unlit[0])} is damaged (it has no lighting). {files.REPAIR_ADVICE}")
    index_of = {
        number: index for index, number in enumerate(sorted({view.pose for view in records.values()}))
    }
    poses = []
    for number in index_of:
        with reading(files.pose(number), files.REPAIR_ADVICE) as path:
            poses.append(load_pose(path, len(skeleton.names), len(skin.vertices)))
    views = tuple(
        View(
            files.image(number),
            view.camera,
            index_of[view.pose],
            view.held_out,
            view.samples,
            view.seconds,
            view.label,
            lighting=files.read_lighting(view.lighting) if view.lighting else None,
            own_light=view.own_light,
        )
        for number, view in records.items()
    )
    finished = all(entry.finished for entry in manifest.rounds)
    key_light = np.array(manifest.key_light)
    return Dataset(
        files.path,
        skeleton,
        skin,
        strands,
        tuple(poses),
        views,
        key_light,
        manifest.source,
        finished,
        appearance=appearance,
        lighting=lighting,
        filter_width=manifest.filter_width,
    )
