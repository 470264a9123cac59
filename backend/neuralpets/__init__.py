"""Neural Pets: furry rigged animals as neural volumes with the Cycles look."""
