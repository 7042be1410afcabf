"""A data term that the user brings as a stack of costs."""
