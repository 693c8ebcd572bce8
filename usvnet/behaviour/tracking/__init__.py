"""From body points in one or two views to named animals, in the pictures and in the arena."""
