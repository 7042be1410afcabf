"""Sources of pixels, their axes and their geometry."""
