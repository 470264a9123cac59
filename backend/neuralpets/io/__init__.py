"""Reading and writing pets, images and other programs' tables."""
