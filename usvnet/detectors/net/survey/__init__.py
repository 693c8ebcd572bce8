"""Finding what persists or repeats like clockwork in a recording, and keeping it out of the calls."""
