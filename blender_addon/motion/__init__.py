"""The side of motion synthesis that reads and writes Blender data."""
