"""Rendered frames with their true points, saved as DeepLabCut and SLEAP save a lab's labels."""

import numpy as np
import pandas as pd
from PIL import Image

from usvnet.simulate.rats.appearance import Light, random_coat, shaded
from usvnet.simulate.rats.body import RatBuild, rat_body
from usvnet.simulate.rats.postures import posture
from usvnet.simulate.rats.render import Pinhole, render

PARTS = ["Snout", "Head", "Neck", "Centre", "Tail base", "forepaws", "hindpaws"]
FROM_ABOVE = Pinhole.looking_at((0, 0, 1), (0, 0, 0), 260, (240, 180))


def walking_pair(rng, camera=FROM_ABOVE):
    """A frame of two white rats apart on a grey floor, its mask, and their points."""
    poses = [
        posture("walking", rng, side * rng.uniform(0.2, 0.28), rng.uniform(-0.17, 0.17), rng.uniform(0, 7))
        for side in (-1, 1)
    ]
    bodies = [rat_body(pose, RatBuild()) for pose in poses]
    seen = render(bodies, camera, has_tails=False)
    grey = np.where(seen.mask, 255 * shaded(seen, [random_coat(rng)] * 2, Light(np.array([0, 0.6, 0.8]))), 30)
    return grey.astype(np.uint8), seen.mask, camera.project(np.array([body.points_m for body in bodies]))


def save_for_deeplabcut(project, video, frames, xy_px, parts=PARTS):
    """Returns the table's path."""
    folder = project / "labeled-data" / video
    folder.mkdir(parents=True)
    names = [f"img{10 * number:04}.png" for number in range(len(frames))]
    for name, grey in zip(names, frames, strict=True):
        Image.fromarray(grey).save(folder / name)
    levels = [["lab"], ["rat1", "rat2"], parts, ["x", "y"]]
    columns = pd.MultiIndex.from_product(levels, names=["scorer", "individuals", "bodyparts", "coords"])
    index = pd.MultiIndex.from_product([["labeled-data"], [video], names])
    pd.DataFrame(np.reshape(xy_px, (len(names), -1)).round(2), index, columns).to_csv(folder / "CollectedData_lab.csv")
    return folder / "CollectedData_lab.csv"


def save_for_sleap(path, source, xy_px_by_frame, embed=False):
    """With SLEAP's own library. Each frame also gets a prediction, which is no label."""
    import sleap_io

    skeleton, video = sleap_io.Skeleton(list(PARTS)), sleap_io.Video.from_filename(source)
    frames = [
        sleap_io.LabeledFrame(
            video,
            number,
            [
                *(sleap_io.Instance.from_numpy(points, skeleton) for points in xy_px),
                sleap_io.PredictedInstance.from_numpy(xy_px[0] + 50, skeleton, score=0.5),
            ],
        )
        for number, xy_px in xy_px_by_frame.items()
    ]
    sleap_io.save_slp(sleap_io.Labels(frames), str(path), embed=embed, verbose=False)
    return path
