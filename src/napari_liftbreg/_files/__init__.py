"""Reading and writing images, and the saved format of a scale space."""
