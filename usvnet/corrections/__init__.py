"""A person's corrections to a run, kept apart from the detector's output. docs/corrections.md describes them."""
