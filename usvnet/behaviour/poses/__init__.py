"""Events from tracked body points."""
