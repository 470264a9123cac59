"""The most that Neural Pets takes, far above real use. docs/reference/limits.md lists them."""

MAX_BONES = 10_000
MAX_VERTICES = 20_000_000
MAX_CURVES = 3_000_000  # of 8 points each, in the fur
MAX_TEXELS = 1 << 28  # in all the textures of the skin
MAX_VIEWS = 50_000
MAX_BRICKS = 400_000
MAX_VIEW_SIZE = 8_192  # pixels along a side, in a dataset
MAX_FRAME_SIZE = 16_384  # and in a render
MAX_ARCHIVE_BYTES = 8 << 30  # unpacked; room for the checkpoint of the largest volume
MAX_TEXT_BYTES = 1 << 30
MAX_RECORD_BYTES = 16 << 20  # a dataset's JSON files, and a job list
MAX_JOINT_POSES = 30_000_000  # frames times joints, in a BVH file
MAX_JOBS = 100_000
MAX_BLENDER_PATH_BYTES = 960  # Blender cuts paths at 1,023; the rest is for the files inside a folder
