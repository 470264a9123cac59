"""What the Blender add-on and the backend share. It needs numpy alone: neither `bpy` nor torch."""
