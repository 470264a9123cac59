"""What the backend asks of a child Blender."""

REPLY_MARK = "@neuralpets "  # sets replies apart from what Blender prints as it starts
