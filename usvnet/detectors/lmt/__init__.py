"""The filter pipeline of the LMT USV Toolbox (de Chaumont et al. 2021).

It follows the toolbox's source where that differs from the paper. Audio is resampled to 300 kHz. On a 1024-point
spectrum with a hop of 256, it centres each frame, takes the strongest of nine oriented means, removes a sliding mean
over frequency and an adaptive floor, cancels clicks and the tones that are lit over 40% of the time, and keeps
connected components by their level and area. The floor and the tones come from 50 s at a time. Pup mode halves the mask
threshold.

`score` is p / (p + 0.4) for the toolbox's mean power p, and `peak_freq_hz` lies where that power peaks. `gain_db` does
not change the power traits. Freshly compiled kernels can round the `lmt_*_power` columns differently from cached ones,
by about 0.00003.
"""
