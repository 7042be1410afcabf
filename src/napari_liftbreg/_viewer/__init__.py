"""The layers, widgets and background runs: all the code that depends on napari or Qt."""
