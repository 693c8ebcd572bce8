"""Simulated recordings with exact truth: the training set of the shipped detector, and the demo.

The numbers in this package are the ranges that calls, rooms and noises are drawn from. They are wider than any one
lab's recordings on purpose. Levels are in dB over the steady noise in one bin of a 2 ms spectrogram.
"""
