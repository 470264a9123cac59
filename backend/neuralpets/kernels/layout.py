"""Sizes and limits that Python and the kernels share. The kernels get each of them as a macro."""

from . import channels

BRICK = 6  # voxels along a brick's edge
TILE = 16  # pixels along a tile's edge
RING_SIZE = 9  # a skin vertex and the neighbours that define its tangent frame
ANCHORS_PER_POINT = 8  # skin vertices whose motion a point blends
PROBES_PER_CORNER = 4  # light probes that a corner blends
HIDDEN_CHANNELS = 32  # of the fast shader's first layer
LATENT_CHANNELS = 16  # of its second layer

STEP_LENGTH = 1.25  # voxels between samples
MAX_STEPS = 16  # covers the diagonal of a brick with its overlap
SEAM_OVERLAP = 0.7  # fraction of the affine fit's largest residual by which a brick grows
MAX_OVERLAP = 1.5  # voxels
STOP_TRANSMITTANCE = 0.02
MIN_WEIGHT = 1e-4  # a ray ignores a brick that adds less to its alpha
ALPHA_EPSILON = 0.01  # keeps features finite where they are divided by alpha

EDGE_CONTRAST = 0.04  # the regulariser treats a larger colour difference as a marking, not as noise
DENSITY_SMOOTHING = 0.1  # its weight on density, relative to colour
MAX_FEATURE = 1.0
MIN_DENSITY = -1.0  # below zero is empty, and lets a surface fall between two nodes
DENSITY_SCALE = 0.05  # added to the density that scales a node's learning rate
MAX_DENSITY = 8.0  # optical depth per voxel

# Strand pets.
POINT_INPUTS = 20  # of the fur shader, for a shading point
LIGHT_INPUTS = 16  # and for each light at it
FUR_HIDDEN = 32  # channels of its hidden layers
TERMS = 16  # products of colours that it weighs
SHADOWED_TERMS = 13  # the first so many are zero in the skin's shadow
MAX_LOG_WEIGHT = 4.0
SKY_NODES = 17  # along a side of the octahedral map of the sky
SHADOW_RAYS = 16  # towards a light, from a point in the penumbra of another object
BOUNCE_OFFSET = 0.004  # by which a bounced ray starts off its surface, in units of the animal's size
SKIN_MAP_OFFSET = 4.0  # keeps the skin's nearness in a shadow map well above zero, which means no skin
CLOSED_OPACITY = 2.0  # stands for an opaque triangle of a closed surface
MARK = 0x3C00  # one, as the bits of a half


def macros() -> str:
    constants = {name: value for name, value in globals().items() if name.isupper()}
    for name, value in vars(channels).items():
        if name.isupper():
            constants[f"CHANNEL_{name}"] = value.start if isinstance(value, slice) else value
    return "".join(f"#define {n} ({v!r}{'f' * isinstance(v, float)})\n" for n, v in constants.items())
