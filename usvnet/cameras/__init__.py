"""Cameras: their model, their calibration, and points in the arena from two views."""
