"""Where a call came from, and which animal made it."""
