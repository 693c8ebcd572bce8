"""Detectors: samples in, calls with contours and masks out. `base` says what they have in common."""
