"""ARBUR's whole chain on a rendered experiment with two rats: behaviours and roles, the finding, and the speed.

The videos, the sound and the behaviour are kept in the benchmark's folder, so that each is made once. Delete them
after a change.

docs/behaviour.md has each behaviour's share of right frames: 91% of all 4,611, in 207 s filmed from two sides 60
degrees apart. Every bout is met but 2 of 24 of moving away and 2 of 6 of nose contact. The actor is wrong in 18 of 132
frames of moving away and 1 of 1,159 of pinning. Approaching and moving away last about one window, so their edges cost
many frames. Two views of 400 x 288 run at 61 frames/s each on two cores, in 687 MB.
"""

import argparse
import logging
import os
import sys
from functools import cache
from itertools import count, cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from speed import timed

import usvnet
from usvnet.behaviour.roles import BEHAVIOURS, PINNING

from workloads import WORK

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from simulators import rat_experiment as rig
from simulators.footage import write_video
from simulators.rat_encounters import FPS, ROUND, RatEncounter, rat_encounter
from simulators.realistic_arena import RealisticArena

FOLDER = WORK / "rats"
ROUNDS, TIMED_S = 2, 60


@cache
def _encounter() -> RatEncounter:
    return rat_encounter(np.random.default_rng(1), ROUNDS * ROUND)


def _videos() -> list[Path]:
    paths = [FOLDER / f"{name}.mp4" for name in rig.CAMERAS]
    if not (FOLDER / "array.yaml").exists():
        rig.write_views(FOLDER, _encounter())
        rig.write_array(FOLDER / "array.yaml")
    return paths


def _behaviour(name: str, n_views: int, has_cameras: bool) -> Path:
    out, videos = FOLDER / name, _videos()[:n_views]
    if not (out / "events.csv").exists():
        usvnet.label_behaviour(out, video=videos, cameras=FOLDER / "array.yaml" if has_cameras else None)
    return out


def _report_labels(out: Path) -> None:
    events = pd.read_csv(out / "events.csv", keep_default_na=False)
    frames = rig.scored_frames(_encounter(), events, rig.true_animals(_encounter(), out)).query("true != ''")
    shares = pd.crosstab(frames.true, frames.found, normalize="index").reindex(BEHAVIOURS[:-1], columns=BEHAVIOURS)
    print(f"\n{out.name}: {(frames.true == frames.found).mean():.0%} of {len(frames):,} frames are right. In %:")
    print((100 * shares.fillna(0)).round().astype(int).to_string())
    bouts = (frames.true == frames.found).groupby([frames.true, frames.bout]).any().groupby("true").agg(["size", "sum"])
    actors = pd.crosstab(frames.true, frames.actor).reindex(columns=["right", "wrong", "empty"], fill_value=0)
    print(bouts.set_axis(["bouts", "met"], axis=1).join(actors.add_prefix("actor ")).to_string())


def labels() -> None:
    _report_labels(_behaviour("cameras", 2, has_cameras=True))


def views() -> None:
    for name, n_views in (("two views", 2), ("one view", 1)):
        _report_labels(_behaviour(name, n_views, has_cameras=False))


def _report_calls(run: Path, truth: pd.DataFrame) -> None:
    calls = usvnet.open_run(run).calls.merge(pd.read_csv(run / "link/call_roles.csv", dtype=str), on="call_id")
    calls = calls.assign(start_s=(calls.start_s + calls.end_s) / 2).sort_values("start_s")
    calls = pd.merge_asof(calls, truth.add_prefix("true_"), left_on="start_s", right_on="true_start_s")
    calls = calls[calls.start_s < calls.true_end_s + 0.01]
    print(f"{calls.true_start_s.nunique()} of {len(truth)} calls were found. The roles of those in {PINNING}:")
    calls = calls[calls.true_behaviour == PINNING]
    found = (calls.event + " " + calls.role.fillna("(no role)")).rename("found")
    print(pd.crosstab(found, [calls.true_role, calls.true_kind.eq(rig.ALARM_KIND).rename("22 kHz")]).to_string())


def _findings(name: str, pinned_alarm: bool, arena: RealisticArena) -> pd.DataFrame:
    """The video is labelled once, for all sound tracks."""
    behaviour, audio, run = _behaviour("cameras", 2, has_cameras=True), FOLDER / f"{name}.wav", FOLDER / name
    if not (truth := audio.with_suffix(".csv")).exists():
        rng = np.random.default_rng(int(pinned_alarm))
        rig.write_calls(audio, _encounter(), rng, pinned_alarm, arena).to_csv(truth, index=False)
    usvnet.attribute_calls(audio, run, array=FOLDER / "array.yaml", behaviour=behaviour, figures=pinned_alarm)
    print(f"\nSound track: {name}")
    _report_calls(run, pd.read_csv(truth, keep_default_na=False))
    table = pd.read_csv(run / "link/role_usage.csv", dtype={"type": str})
    is_finding = table.versus_chance.isin(["above", "below"])
    columns = ["type", "event", "role", "n", "n_in_role", "share", "share_expected", "p_corrected", "versus_chance"]
    print(f"{is_finding.sum()} finding(s) in {table.p.count():,} tests")
    print(table.loc[is_finding | ((table["type"] == "22 kHz") & (table.event == PINNING)), columns].to_string())
    return table[is_finding]


def finding() -> None:
    planted, unrelated = _findings("planted", True, rig.LINED), _findings("unrelated", False, rig.LINED)
    above = planted.query("type == '22 kHz' and versus_chance == 'above' and role in ['actor', 'partner']")
    if above[["event", "role"]].to_numpy().tolist() != [[PINNING, "partner"]] or len(unrelated):
        sys.exit("FAILS: the pinned rat's 22 kHz calls must be found, and nothing in the unrelated calls.")


def barrel() -> None:
    """The same calls among the echoes of a bare wall."""
    _findings("barrel", True, rig.BARREL)


def speed() -> None:
    """One pinning and the way to it, played forwards and backwards."""
    encounter, paths = rat_encounter(np.random.default_rng(0), (PINNING,)), []
    for name, camera in rig.CAMERAS.items():
        paths.append(FOLDER / f"timed-{name}.mp4")
        if not paths[-1].exists():
            frames = list(rig.side_view(encounter, camera))
            write_video(paths[-1], islice(cycle(frames + frames[::-1]), TIMED_S * FPS), count(0, 1 / FPS), FPS)
    with TemporaryDirectory(dir=FOLDER) as out:
        cameras, before = rig.write_array(Path(out) / "array.yaml"), os.times()
        seconds, megabytes = timed("behaviour", "--video", *paths, "--cameras", cameras, "-o", Path(out) / "behaviour")
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    print(
        f"Two views of {TIMED_S * FPS:,} frames, whole command: {seconds:.1f} s, or {TIMED_S * FPS / seconds:.0f} "
        f"frames/s a view; {cpu_s:.1f} s of CPU time, or {TIMED_S * FPS / cpu_s:.0f} a core; {megabytes:.0f} MB"
    )


def main() -> None:
    parts = {part.__name__: part for part in (labels, views, finding, barrel, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    names = parser.parse_args().parts
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
