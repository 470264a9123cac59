"""What the add-on and the backend must agree on. Needs numpy alone: neither `bpy` nor torch."""
