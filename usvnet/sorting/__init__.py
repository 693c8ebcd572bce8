"""Telling recordings with calls from those with only noise."""
