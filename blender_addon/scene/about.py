"""What `neuralpets doctor` asks of a Blender."""

from neuralpets_core.errors import PetError

_MIN_VERSION = (4, 2)


def describe_blender() -> str:
    try:
        import bpy
    except ImportError as error:
        raise PetError(
            f"The bpy module does not load ({error}). `python scripts/run.py doctor` names the system "
            "libraries that it needs; or pass --blender PATH."
        ) from error
    if bpy.app.version < _MIN_VERSION:
        raise PetError(f"Blender {bpy.app.version_string} is too old. Use 4.2 or later.")
    return f"{bpy.app.version_string}, {bpy.app.binary_path or 'the bpy module'}"
