"""Running Blender as a child process."""
