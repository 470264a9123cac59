"""The Python API: the command line's steps as functions. docs/reference/api.md shows them in use."""

from neuralpets_core.animal import Pose
from neuralpets_core.camera import Camera
from neuralpets_core.capture.settings import CAPTURE_PRESETS, VOLUME_CAPTURE_PRESETS, CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import Dataset, read_dataset
from neuralpets_core.lighting import Light, Lighting, Surroundings
from neuralpets_core.progress import Progress

from .batch.run import batch
from .blender.shot import Shot, ShotFrame
from .io.pet_file import load_pet, save_pet
from .layouts.opening import open_dataset
from .layouts.writing import write_dfa, write_nerf
from .pipeline.bench import time_frames
from .pipeline.capture import capture, capture_shard
from .pipeline.convert import convert
from .pipeline.describe import describe
from .pipeline.evaluate import evaluate
from .pipeline.frames import render
from .rendering.accumulation import render_frame
from .rendering.pet import Pet
from .rendering.renderer import Frame, Renderer
from .training.run import train
from .training.settings import TRAINING_PRESETS, TrainingSettings

__all__ = [
    "CAPTURE_PRESETS",
    "TRAINING_PRESETS",
    "VOLUME_CAPTURE_PRESETS",
    "Camera",
    "CaptureSettings",
    "Dataset",
    "Frame",
    "Light",
    "Lighting",
    "Pet",
    "PetError",
    "Pose",
    "Progress",
    "Renderer",
    "Shot",
    "ShotFrame",
    "Surroundings",
    "TrainingSettings",
    "batch",
    "capture",
    "capture_shard",
    "convert",
    "describe",
    "evaluate",
    "load_pet",
    "open_dataset",
    "read_dataset",
    "render",
    "render_frame",
    "save_pet",
    "time_frames",
    "train",
    "write_dfa",
    "write_nerf",
]
