"""What is minimised. Each mode turns its input and settings into a `Job`."""
