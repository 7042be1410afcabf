"""The Inspect widget, whose pages plot, filter and compare the runs in the viewer."""
