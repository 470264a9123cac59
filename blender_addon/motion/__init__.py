"""Motion synthesis: orders go in, an action on any quadruped armature comes out.

Only the `blender` sub-package imports `bpy`. The rest is plain numpy, which the backend shares.
"""
