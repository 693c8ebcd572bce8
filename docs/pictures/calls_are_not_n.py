"""Draw the picture of choosing-statistics.md from simulated pups: python docs/pictures/calls_are_not_n.py"""

from pathlib import Path

import numpy as np
from scipy import stats

from usvnet._util.figures import COLOURS, new_figure, open_frame

GROUPS, N_PUPS, N_CALLS = ("WT", "KO"), 4, 200
MEAN_KHZ, PUP_SD_KHZ, CALL_SD_KHZ = 70, 3, 5

rng = np.random.default_rng(0)
# Group, pup, call. Both groups come from one population.
freqs_khz = rng.normal(rng.normal(MEAN_KHZ, PUP_SD_KHZ, (2, N_PUPS, 1)), CALL_SD_KHZ, (2, N_PUPS, N_CALLS))
pup_means = freqs_khz.mean(axis=2)
p_of_calls = stats.ttest_ind(*freqs_khz.reshape(2, -1), equal_var=False).pvalue
p_of_pups = stats.ttest_ind(*pup_means, equal_var=False).pvalue

figure = new_figure(7, 3)
by_call, by_pup = map(open_frame, figure.subplots(1, 2, sharex=True, sharey=True))
places = np.arange(2)[:, None] * (N_PUPS + 1.5) + np.arange(N_PUPS)
for own, colour, place in zip(freqs_khz, COLOURS, places, strict=False):
    x = place[:, None] + rng.uniform(-0.3, 0.3, own.shape)
    by_call.scatter(x, own, 3, colour, alpha=0.5, linewidths=0)
    by_pup.scatter(x, own, 3, "#dddddd", linewidths=0)
    by_pup.scatter(place, own.mean(axis=1), 45, colour)
    for axes in (by_call, by_pup):
        axes.hlines(own.mean(), place[0] - 0.5, place[-1] + 0.5, "black", linewidth=1)
verdict = "p < 0.0001" if p_of_calls < 0.0001 else f"p = {p_of_calls:.4f}"
by_call.set_title(f"Wrong: n = {freqs_khz.size:,} calls, {verdict}", fontsize=10)
by_pup.set_title(f"Right: n = {pup_means.size} pups, p = {p_of_pups:.2f}", fontsize=10)
by_call.set_xticks(places.mean(axis=1), [f"{N_PUPS} {group} pups" for group in GROUPS])
by_call.set_ylabel("Call frequency (kHz)")
figure.suptitle("Simulated pups, with no true difference between the genotypes", fontsize=11)
figure.savefig(Path(__file__).parents[1] / "images" / "calls-are-not-n.png", dpi=120)
