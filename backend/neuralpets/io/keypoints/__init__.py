"""The file formats of 2D keypoint trackers. `io.keypoint_tables` chooses among them."""
