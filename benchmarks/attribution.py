"""`usvnet attribute` on ARBUR's real clips, from masks and audio alone: python benchmarks/attribution.py OUT

Each clip's cameras are calibrated on the noses of the others. Its longest call is compared with ARBUR's own labels.
"""

import logging
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from calibration import DATA, real_clips, real_noses

import usvnet

BEHAVIOUR_OF_LABEL = {"SO": "solitary", "SNC": "nose_contact", "AP": "approaching", "PIN": "pinning", "SL": "still"}
# The masks were cut out of the frames and shrunk.
MASK_CORNERS_PX, MASK_SCALE = np.array([[120, 0], [16, 0]]), 1.5
UNREAD_FIGURES = ("repertoire.results", "localisation.step", "behaviour.outputs")


def cameras_without(clip, out):
    (places_m, pixels), others, path = real_noses(), real_clips().index != clip, out / f"{clip}-cameras.yaml"
    if not path.exists():
        in_masks = ((pixels[others] - MASK_CORNERS_PX) / MASK_SCALE).reshape(-1, 4)
        columns = ["x_m", "y_m", "z_m", "x1_px", "y1_px", "x2_px", "y2_px"]
        pd.DataFrame(np.hstack([places_m[others].reshape(-1, 3), in_masks]), columns=columns).to_csv(out / "points.csv")
        usvnet.calibrate(out / "points.csv", path, size="384x384")
    return path


def outcome(clip, out):
    noses_m, run = (
        np.reshape([value for name, value in clip.items() if name.startswith("nose")], (2, 3)),
        out / clip.name,
    )
    calls = usvnet.attribute_calls(
        [DATA / f"audio/ch{channel}/{clip.name}.wav" for channel in range(1, 5)],
        run,
        array=DATA / "array.yaml",
        cameras=cameras_without(clip.name if clip.name in real_clips().index else real_clips().index[-1], out),
        masks=[DATA / "masks" / clip.name / side for side in ("left", "right")],
        fps=25,
        progress=False,
    )
    call, caller = calls.loc[(calls.end_s - calls.start_s).idxmax()], "nobody"
    if call.likely_caller:
        ours_m = pd.read_csv(run / "behaviour/noses.csv").groupby("animal")[["x_m", "y_m", "z_m"]].last()
        own_m, other_m = ours_m.loc[call.likely_caller].to_numpy(), ours_m.drop(call.likely_caller).to_numpy()[0]
        misfits_m = [np.nansum(np.linalg.norm(noses_m - pair, axis=1)) for pair in ([own_m, other_m], [other_m, own_m])]
        caller = "the same" if np.argmin(misfits_m) + 1 == clip.arbur_caller else "the other"
    print(clip.name, clip.arbur_behaviour, caller, *call[["behaviour", "cluster", "role_name", "reason"]], flush=True)
    return f"caller {caller}", f"behaviour agrees: {call.behaviour == BEHAVIOUR_OF_LABEL[clip.arbur_behaviour]}"


if __name__ == "__main__":
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    clips = pd.read_csv(DATA / "clips.csv", dtype={"clip": str}).set_index("clip")
    with ExitStack() as stack:
        for target in (*(f"{module}.save_figure" for module in UNREAD_FIGURES), "linking.step.Links._save_figures"):
            stack.enter_context(patch(f"usvnet.{target}"))
        print(Counter(verdict for _, clip in clips.iterrows() for verdict in outcome(clip, folder)))
