"""The widgets that start runs."""
