"""Input images of any kind, the roles of their axes, and their geometry."""
