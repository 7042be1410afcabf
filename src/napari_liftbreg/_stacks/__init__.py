"""What the modes share that find a height in a stack of slices: focus and surface."""
