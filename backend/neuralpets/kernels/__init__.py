"""Compiles and launches the kernels. Each has a typed wrapper here, and a torch twin in `twins`."""
