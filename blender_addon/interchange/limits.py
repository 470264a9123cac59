"""The most that Neural Pets takes, far above real use. docs/limits.md lists them."""

MOST_BONES = 10_000
MOST_VERTICES = 20_000_000
MOST_VIEWS = 50_000
MOST_BRICKS = 400_000
LARGEST_VIEW = 8_192  # pixels along a side, in a dataset
LARGEST_FRAME = 16_384  # and in a render
MOST_ARCHIVE_BYTES = 8 << 30  # unpacked; room for the checkpoint of the largest volume
MOST_TEXT_BYTES = 1 << 30
MOST_RECORD_BYTES = 16 << 20  # a dataset's JSON files, and a job list
MOST_JOINT_POSES = 30_000_000  # frames times joints, in a BVH file
MOST_JOBS = 100_000
