"""Measurements shared by every detector: call traits, shapes, bursts, and scores against labels."""
