"""Sizes and limits that Python and the kernels share. The kernels get each of them as a macro."""

BRICK = 6  # voxels along a brick's edge
TILE = 16  # pixels along a tile's edge
RING = 9  # a skin vertex and the neighbours that give it a frame
ROOTS = 8  # skin vertices that carry a point
PROBES = 4  # light probes that a corner blends
HIDDEN = 32  # channels of the fast shader's first layer
CODE = 16  # and of its second

STEP = 1.25  # voxels between samples
MAX_STEPS = 16  # covers the diagonal of a brick with its overlap
SEAM_OVERLAP = 0.7  # share of the worst corner's error by which a brick grows
MAX_OVERLAP = 1.5  # voxels
STOP_TRANSMITTANCE = 0.02
LEAST_WEIGHT = 1e-4  # a ray ignores a brick that adds less to its alpha
ALPHA_FLOOR = 0.01  # keeps features finite where they are divided by alpha

EDGE_CONTRAST = 0.04  # the regulariser takes a larger step in colour for a marking, not for noise
DENSITY_COMB = 0.1  # its weight on density, against colour
MAX_FEATURE = 1.0
MIN_DENSITY = -1.0  # below zero is empty, and lets a surface fall between two nodes
DENSITY_SCALE = 0.05  # below this, density stops taking smaller steps
MAX_DENSITY = 8.0  # optical depth per voxel


def macros() -> str:
    constants = {name: value for name, value in globals().items() if name.isupper()}
    return "".join(f"#define {n} ({v!r}{'f' * isinstance(v, float)})\n" for n, v in constants.items())
