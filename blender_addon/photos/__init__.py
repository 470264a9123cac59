"""The Blender side of an animal from photos: placing landmarks, and building the result."""
