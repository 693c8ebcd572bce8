"""The multitaper method of USVSEG (Tachibana et al. 2020).

It works at the file's own rate. The window, the step and the lifter are fixed at USVSEG's defaults.

- The spectrogram is the mean magnitude under six DPSS tapers of 512 samples (NW = 3), every 0.5 ms.
- Each frame loses its first three cepstral coefficients and half of the fourth, which takes out clicks. The median
  spectrum is removed, and a median over five bins smooths the rest.
- The noise's standard deviation is read from the histogram of 5 s at a time. A frame is lit if five adjacent bins
  exceed `threshold` times that.
- A frame sounds if most frames within `min_duration_ms` are lit. Gaps shorter than `merge_gap_ms` are closed (one of
  exactly that length is not), and then the duration limits apply.

`score` is the mean of 1 - threshold / level along the contour, both in dB. Masks do not mark harmonics.
"""
