"""The noise of a channel: how its variance depends on the brightness, and its spectrum."""
