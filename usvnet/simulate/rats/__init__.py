"""Articulated rats as cameras and segmenters see them: the training set of the shipped keypoint network.

Places are in metres, with z up and the floor at z = 0. Sizes on a body are shares of its length from nose to tail base.
"""
