"""Finding the backend, starting it and polling it, without threads. Nothing here needs `bpy`."""
