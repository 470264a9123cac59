"""The channels of the feature tables. The kernels get each as a macro `CHANNEL_<name>`, its first index."""

# A brick corner's features in one view. The first four are learned, as spherical harmonics.
LEARNED = slice(0, 4)
CORNER_COLOUR = slice(0, 3)  # the square root of linear colour
HAIR_MASK = 3  # with hair dynamics it is not learned: it is 1 on moving hair, so it renders the hair's mask
NORMAL = slice(4, 7)  # of the skin, in world space
NORMAL_DOT_VIEW = 7
TANGENT_DOT_LIGHT = 8  # the tangent is the fur's direction, and the light is the key light
TANGENT_DOT_VIEW = 9
TANGENT_DOT_UP = 10
NORMAL_DOT_LIGHT = 11
OCCLUSION = slice(12, 16)  # of the whole sky, the sky overhead, and a broad and a narrow lobe at the light
CORNER_COUNT = 16

# A ray's features: the corner's, then these. Each is a sum of samples, weighted by what they add to alpha.
VOXEL_COLOUR = slice(16, 19)  # added to CORNER_COLOUR
ALPHA = 19
DEPTH = 20
RAY_COUNT = 24  # with padding

# The shader's inputs: the ray's features before ALPHA divided by alpha, then ALPHA, then these.
RAY_DIRECTION = slice(20, 23)  # in world space
RAY_DOT_LIGHT = 23
SHADER_INPUT_COUNT = 24

# A node of the voxel grid.
NODE_COLOUR = slice(0, 3)  # sums to a ray's VOXEL_COLOUR
NODE_DENSITY = 3  # optical depth per voxel
