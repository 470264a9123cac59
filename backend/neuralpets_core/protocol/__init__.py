"""How the add-on, the backend and a child Blender talk to each other."""
