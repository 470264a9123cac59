"""The columns of the table of shading points. `PointRow` in fur_shader.h has the same order."""

COLOUR = slice(0, 3)  # the transmittance of a hair, or the albedo of an opaque strand or the skin
OPAQUE = 3
FUR_NEARBY = slice(4, 7)  # the mean colour of the fur around the point; 1 where there is none
ALONG = 7  # 0 at a strand's root, and 1 at its tip
SKIN_NEARBY = slice(8, 11)  # the mean albedo of the nearest skin
HEIGHT = 11  # above the root's tangent plane, in strand lengths
BENT = slice(12, 15)  # the mean direction that the fur nearby leaves open, in the root's frame
OPEN = slice(15, 18)  # how much of the sky the fur nearby leaves open, for three strengths of absorption
ROUGHNESS = slice(18, 20)
FEATURES = slice(20, 24)  # learned for this animal
GAIN = slice(24, 27)  # learned too
SPECULAR = 27
EMISSION = slice(28, 31)
METALLIC = 31
COUNT = 32
