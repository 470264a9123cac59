"""The backend's side of the add-on: live frames, and commands that end with the Blender that started them."""
