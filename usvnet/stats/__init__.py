"""Linking calls to behaviour, and comparing groups."""
