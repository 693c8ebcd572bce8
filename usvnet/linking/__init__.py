"""The analyses of one experiment's calls and behaviour, and their figures.

docs/papers.md lists the larger differences from the LMT USV Toolbox. The smaller ones: styles are the 20 commonest of
each size, not the 88 commonest, as single patterns would crowd out the combinations. Body surface is from a random
sample of the analysed time, not the first hours, which is quick and of the same time as the calls. The plateau of the
burst gap is found by a 5% rule, not by eye: the paper's steps add 17% or more before it, and 4% or less on it.
"""
