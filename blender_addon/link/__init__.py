"""Finding the backend, starting it, and hearing from it without threads. Nothing here needs `bpy`."""
