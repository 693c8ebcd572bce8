"""Events from the outlines of two animals, in masks or video."""
