"""Where a call came from, and which animal made it.

Where this differs from ARBUR (Chen et al. 2024), and why:

    ARBUR passes the call's whole band. Here its mask is whitened, with onsets weighted up, to keep out late echoes and
        other calls, and the rustle of feet, which would give the calls to whichever animal moves.
    ARBUR sums correlations on a 1 mm grid. Here their envelopes become a likelihood on a 1 cm grid, refined to 0.3 mm,
        as a correlation peaks once a period. Pieces of 12 and 48 ms bear a moving head. The first second is used.
    ARBUR reports the midpoint of two densities' peaks, from nine windows. Here it is the place with most likelihood
        around it, as a lone peak is often an echo. The LCI's densities come from leaving out each microphone.
    ARBUR names the nearer nose, and takes heights from behaviour labels. Here the likelihood is compared at each
        nose's own height, which needs no label and gives a probability. An unseen nose's height is not guessed.
    ARBUR names the unseen rat whenever the call is 10 cm from the seen one. A third of the real clips lie that far
        from their likely caller, so here it must also be the likelier.
"""
