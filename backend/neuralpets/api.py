"""The Python API: the command line's steps as functions. docs/commands.md shows them in use."""

from neuralpets_addon.interchange.animal import Pose
from neuralpets_addon.interchange.camera import Camera
from neuralpets_addon.interchange.capture_settings import CAPTURE_PRESETS, CaptureSettings
from neuralpets_addon.interchange.dataset import Dataset, read_dataset
from neuralpets_addon.interchange.errors import PetError
from neuralpets_addon.interchange.progress import Progress

from .bench import time_frames
from .capture import capture
from .convert import convert
from .describe import describe
from .evaluate import evaluate
from .frames import render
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
    "capture",
    "convert",
    "describe",
    "evaluate",
    "load_pet",
    "read_dataset",
    "render",
    "save_pet",
    "time_frames",
    "train",
]
