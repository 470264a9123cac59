"""The Python API: the command line's steps as functions. docs/commands.md shows them in use."""

from neuralpets_addon.interchange.animal import Pose
from neuralpets_addon.interchange.camera import Camera
from neuralpets_addon.interchange.capture_settings import CAPTURE_PRESETS, CaptureSettings
from neuralpets_addon.interchange.dataset import Dataset, read_dataset
from neuralpets_addon.interchange.errors import PetError
from neuralpets_addon.interchange.progress import Progress

from .batch.run import batch
from .bench import time_frames
from .capture import capture, capture_shard
from .convert import convert
from .describe import describe
from .evaluate import evaluate
from .frames import render
from .layouts.opening import open_dataset
from .layouts.writing import write_dfa, write_nerf
from .pet import Pet
from .pet_file import load_pet, save_pet
from .renderer import Frame, Renderer
from .shot import Shot
from .training.run import train
from .training.settings import TRAINING_PRESETS, TrainingSettings

__all__ = [
    "CAPTURE_PRESETS",
    "TRAINING_PRESETS",
    "Camera",
    "CaptureSettings",
    "Dataset",
    "Frame",
    "Pet",
    "PetError",
    "Pose",
    "Progress",
    "Renderer",
    "Shot",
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
    "save_pet",
    "time_frames",
    "train",
    "write_dfa",
    "write_nerf",
]
