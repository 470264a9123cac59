"""`blender --command neuralpets ...`: the backend's command line, with this Blender doing the rendering."""

import os
import sys

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.protocol.process import start

from ..preferences import backend
from ..scene.access import present

_handles: list[object] = []


def execute(arguments: list[str]) -> int:
    """Returns the exit code. The backend stops, and saves its work, if Blender is killed."""
    if bpy.app.binary_path:
        os.environ["NEURALPETS_BLENDER"] = bpy.app.binary_path
    try:
        process = start([*backend(), "serve", "--run", *(arguments or ["--help"])])
    except PetError as error:
        print(f"neuralpets: {error}", file=sys.stderr)
        return 1
    code = process.wait()
    present(process.stdin).close()
    return code if code >= 0 else 1


def register() -> None:
    _handles.append(bpy.utils.register_cli_command("neuralpets", execute))


def unregister() -> None:
    bpy.utils.unregister_cli_command(_handles.pop())
