"""Reading an animal, its pose and its camera out of Blender."""
