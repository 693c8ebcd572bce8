"""The network that turns the picture of a call into a few numbers."""
