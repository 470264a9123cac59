"""What a capture renders: its settings, poses and cameras."""
