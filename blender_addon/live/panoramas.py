"""Renders the world's panorama in a second Blender, so that the user's keeps drawing and keeps its render."""

import inspect
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.protocol.process import start

from ..scene.lighting.world import panorama_key, world_of

_FAILED = "Cycles could not render the world, so the pet is lit by an even grey sky in the viewport."


@dataclass(frozen=True)
class _Job:
    key: object
    process: "subprocess.Popen[bytes]"
    folder: "tempfile.TemporaryDirectory[str]"


class BackgroundPanoramas:
    """A `PanoramaSource` for draw handlers. It renders one world at a time, and then the newest."""

    def __init__(self) -> None:
        self.warning = ""
        self._job: _Job | None = None
        self._finished: tuple[object, np.ndarray | None] = None, None
        self._is_wanted = False

    def __call__(self, world: bpy.types.World, frame: int, key: object) -> np.ndarray | None:
        self._is_wanted = key != self._finished[0]
        return None if self._is_wanted else self._finished[1]

    @property
    def is_busy(self) -> bool:
        return self._is_wanted or self._job is not None

    def poll(self) -> bool:
        """True if a panorama has arrived. Call it from a timer, never while drawing."""
        if self._job and self._job.process.poll() is not None:
            path = Path(self._job.folder.name, "panorama.npy")
            self._finish(self._job.key, np.load(path) if path.is_file() else None)
            return True
        if self._is_wanted and not self._job:
            self._is_wanted, depsgraph = False, bpy.context.evaluated_depsgraph_get()
            if world := world_of(depsgraph):
                frame = bpy.context.scene.frame_current
                key = panorama_key(world, frame)
                try:
                    self._job = _start_job(world, frame, key)
                except (PetError, OSError):
                    self._finish(key, None)
                    return True
        return False

    def _finish(self, key: object, radiance: np.ndarray | None) -> None:
        self.stop()
        self.warning = _FAILED if radiance is None else ""
        self._finished = key, np.full((1, 1, 3), 0.5) if radiance is None else radiance

    def stop(self) -> None:
        if self._job:
            self._job.process.kill()
            self._job.process.communicate()
            self._job.folder.cleanup()
        self._job, self._is_wanted = None, False


def _start_job(world: bpy.types.World, frame: int, key: object) -> _Job:
    folder = tempfile.TemporaryDirectory(prefix="neuralpets-world-", ignore_cleanup_errors=True)
    library, output = Path(folder.name, "world.blend"), Path(folder.name, "panorama.npy")
    bpy.data.libraries.write(str(library), {world.original}, path_remap="ABSOLUTE")
    options = ["--background", "--factory-startup", "--disable-autoexec", "--python"]
    program = [bpy.app.binary_path, *options] if bpy.app.binary_path else [sys.executable, "-P"]
    core = Path(inspect.getfile(PetError)).parent
    script = Path(__file__).with_name("panorama_child.py"), "--", library, world.name, frame, output, core
    process = start([*program, *map(str, script)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return _Job(key, process, folder)


panoramas = BackgroundPanoramas()
