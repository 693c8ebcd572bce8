"""Two cameras in the arena's frame, from known points alone or from another program's cameras, with their errors."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags
from usvnet.cameras.known_points import KnownPoints, is_level, n_dimensions
from usvnet.cameras.model import CameraPair, Points
from usvnet.cameras.resection import FEWEST_POINTS, FEWEST_WITHOUT_SIZE, CameraFit, resect
from usvnet.cameras.triangulation import WIDEST_MISS_M, intersect
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

# Of the spread of a view's pixels.
_WORST_FIT = 0.05
_GOOD_M = 0.01
# Errors are also foreseen for a nose this far above the lowest point.
_RAISED_M, _NUDGE = 0.1, 1e-3
_FEWEST_TO_ALIGN, _MISTYPED_TIMES = 3, 5
_USUAL_UNITS_M, _SAME_UNIT = np.array([0.001, 0.01, 0.0254, 1]), 0.05


@dataclass(frozen=True)
class Calibration:
    """`points` has each point's errors. `from_anipose` takes `[x, y, z, 1]` in Anipose's frame to the arena's."""

    cameras: CameraPair
    points: pd.DataFrame
    from_anipose: Doubles | None = None


class _Similarity(NamedTuple):
    scale: float
    rotation: Doubles
    shift_m: Points

    def __call__(self, points: Points) -> Points:
        return self.scale * points @ self.rotation.T + self.shift_m


def _point_errors(
    known: KnownPoints, cameras: CameraPair, used: Flags, without: Callable[[int], Points]
) -> pd.DataFrame:
    """`without` triangulates a point with cameras that were not fitted to it."""
    table = pd.DataFrame({"point": known.names})
    for view, camera in enumerate(cameras):
        table[f"error{view + 1}_px"] = np.linalg.norm(camera.project(known.places_m) - known.pixels[:, view], axis=1)
    table["error_mm"] = 1000 * np.linalg.norm(intersect(cameras, known.pixels)[0] - known.places_m, axis=1)
    left_out_m = np.array([without(point) for point in range(len(table))])
    table["left_out_error_mm"] = 1000 * np.linalg.norm(left_out_m - known.places_m, axis=1)
    table["used"] = (used == known.seen).all(axis=1) & used.any(axis=1)
    for point, is_dropped in enumerate(known.seen & ~used):
        if is_dropped.any():
            what = "its place" if is_dropped.all() else f"its pixel in view {is_dropped.argmax() + 1}"
            log.warning(
                f"{known.source}: {known.names[point]} does not fit the others, and was left out. Check {what}."
            )
    return table.round(1)


def _warn_of_frame(known: KnownPoints, cameras: CameraPair, lowest_m: float) -> None:
    mirrored = [view + 1 for view, camera in enumerate(cameras) if camera.mirrored]
    if len(mirrored) == len(cameras):
        log.warning(
            f"{known.source}: the axes are mirrored (seen from above, y should lie to the left of x, with z up), or "
            "both pictures are. The cameras allow for it. Check that the microphones were measured on the same axes, "
            "or calls will go to the wrong animal."
        )
    elif mirrored:
        log.warning(f"{known.source}: view {mirrored[0]} is a mirror image. The cameras allow for it.")
    if any(camera.centre_m[2] < lowest_m - _RAISED_M for camera in cameras):
        log.warning(f"{known.source}: a camera comes out below all the points. Check that z points up.")


def _view_fit(known: KnownPoints, view: int, size_px: tuple[int, int] | None) -> tuple[CameraFit, Flags]:
    seen, where = known.seen[:, view], f"{known.source}: view {view + 1}"
    places_m, pixels = known.places_m[seen], known.pixels[seen, view]
    n_places = len(np.unique(places_m, axis=0))
    if n_places < FEWEST_POINTS or n_dimensions(places_m) < 2:
        raise InputError(f"{where} has {n_places} point(s). It needs {FEWEST_POINTS} or more that are not on one line.")
    needs_size = UsageError(
        f"{where} has under {FEWEST_WITHOUT_SIZE} points, or all lie in one plane. Add points at other heights, or "
        "give the pictures' --size, such as 1280x720."
    )
    if size_px is None and (n_places < FEWEST_WITHOUT_SIZE or n_dimensions(places_m) < 3):
        raise needs_size
    if size_px and (is_outside := ((pixels < -1) | (pixels > size_px)).any(axis=1)).sum() > 1:
        raise UsageError(f"{where} has {is_outside.sum()} pixels outside {size_px[0]}x{size_px[1]}. Check --size.")
    fit, kept = resect(places_m, pixels, size_px)
    if size_px is None and n_dimensions(fit.places_m) < 3:
        raise needs_size
    if fit.noise_px > _WORST_FIT * np.linalg.norm(fit.pixels.std(axis=0)):
        worst = np.array(known.names)[seen][kept][fit.errors_px.argmax()]
        raise InputError(
            f"{where} fits no camera: its points are off by {fit.errors_px.mean():.0f} pixels on average, and {worst} "
            "most. Check that each pixel goes with its place. With 8 or more points, a mistyped one is found."
        )
    used = seen.copy()
    used[seen] = kept
    return fit, used


def _foreseen_error_m(fits: Sequence[CameraFit], places_m: Points) -> float:
    """The typical error of a raised nose, from the uncertainty of the cameras and of its own pixels."""
    cameras = fits[0].camera(), fits[1].camera()
    probes_m = (places_m + places_m.mean(axis=0)) / 2
    probes_m[:, 2] = places_m[:, 2].min() + _RAISED_M
    pixels, moved_m = np.stack([camera.project(probes_m) for camera in cameras], axis=1), []
    for view, fit in enumerate(fits):
        for change in fit.uncertainties():
            nudged = fit.camera(_NUDGE * change)
            moved_m.append(intersect((cameras[0], nudged) if view else (nudged, cameras[1]), pixels)[0])
        for axis in np.eye(2):
            moved_m.append(intersect(cameras, pixels + _NUDGE * fit.noise_px * np.outer(np.eye(2)[view], axis))[0])
    errors_m = np.sqrt(np.square(np.array(moved_m) - intersect(cameras, pixels)[0]).sum(axis=(0, 2))) / _NUDGE
    return float(np.median(np.nan_to_num(errors_m, nan=np.inf)))


def calibrate_from_points(known: KnownPoints, sizes_px: Sequence[tuple[int, int] | None]) -> Calibration:
    fits, used_by_view = zip(*(_view_fit(known, view, size) for view, size in enumerate(sizes_px)), strict=True)
    used = np.column_stack(used_by_view)
    first, second = (
        fit.camera().model_copy(update={"size_px": size}) for fit, size in zip(fits, sizes_px, strict=True)
    )
    places_m = known.places_m[used.any(axis=1)]
    error_m = _foreseen_error_m(fits, places_m)
    verdict = f"a nose {_RAISED_M:g} m above the lowest point would be placed to within about {1000 * error_m:.0f} mm"
    mend = "Add points at other heights and all over the arena, and let the cameras look from well apart."
    if error_m > WIDEST_MISS_M:
        raise InputError(f"{known.source}: the points do not settle the cameras: {verdict}. {mend}")
    if error_m > _GOOD_M:
        log.warning(f"{known.source}: {verdict}. {mend}")
    if any(n_dimensions(fit.places_m) < 3 or len(fit.pixels) < FEWEST_WITHOUT_SIZE for fit in fits):
        log.warning(
            f"{known.source}: the points are few, or all in one plane, so the pictures are assumed to be neither "
            "cropped nor stretched (720x576 and 720x480 video usually is). If they are, heights will be wrong though "
            f"the errors look small. Give {FEWEST_WITHOUT_SIZE + 2} or more points, some raised."
        )
    _warn_of_frame(known, (first, second), places_m[:, 2].min())

    def without(point: int) -> Points:
        others = [fit.on(np.flatnonzero(own) != point) for fit, own in zip(fits, used_by_view, strict=True)]
        if min(fit.n_spare for fit in others) < 0:
            return np.full(3, np.nan)
        return intersect((others[0].refined().camera(), others[1].refined().camera()), known.pixels[point])[0]

    return Calibration((first, second), _point_errors(known, (first, second), used, without))


def _similarity(points: Points, places_m: Points, is_mirrored: bool) -> _Similarity:
    """The turn, scale and shift that bring points closest to their places (Umeyama 1991)."""
    centred, centred_m = points - points.mean(axis=0), places_m - places_m.mean(axis=0)
    left, sizes, right = np.linalg.svd(centred_m.T @ centred)
    signs = np.array([1, 1, np.linalg.det(left @ right) * (-1 if is_mirrored else 1)])
    scale, rotation = float(sizes @ signs / np.square(centred).sum()), left * signs @ right
    return _Similarity(scale, rotation, places_m.mean(axis=0) - scale * rotation @ points.mean(axis=0))


def _best_similarity(points: Points, places_m: Points, cameras: CameraPair) -> tuple[_Similarity, Doubles]:
    """With each point's error. Level points fit as well in a mirror, so the cameras are taken to be above them."""
    fits = [_similarity(points, places_m, is_mirrored) for is_mirrored in (False, True)]
    errors_m = [np.linalg.norm(fit(points) - places_m, axis=1) for fit in fits]
    is_mirrored = n_dimensions(places_m) == 3 and errors_m[1].mean() < errors_m[0].mean() / 2
    if is_level(places_m):
        is_mirrored = fits[0](np.array([camera.centre_m for camera in cameras]))[:, 2].mean() < places_m[:, 2].mean()
    return fits[int(is_mirrored)], errors_m[int(is_mirrored)]


def align_cameras(known: KnownPoints, cameras: CameraPair) -> Calibration:
    """Bring cameras from a frame and unit of their own into those of the known points."""
    points, is_in_both = intersect(cameras, known.pixels)[0], known.seen[:, 0] & known.seen[:, 1]
    used = is_in_both

    def can_align(kept: Flags) -> bool:
        return kept.sum() >= _FEWEST_TO_ALIGN and n_dimensions(known.places_m[kept]) > 1

    def fitted(kept: Flags) -> tuple[_Similarity, Doubles]:
        return _best_similarity(points[kept], known.places_m[kept], cameras)

    def but(point: int) -> Flags:
        return used & (np.arange(len(used)) != point)

    def without(point: int) -> Points:
        return fitted(but(point))[0](points[point]) if can_align(but(point)) else np.full(3, np.nan)

    if not (can_align(used) and np.isfinite(points[used]).all()):
        raise InputError(f"{known.source}: needs {_FEWEST_TO_ALIGN} or more points in both views, not on one line.")
    while used.sum() > _FEWEST_TO_ALIGN + 1:
        worst = min(np.flatnonzero(used).tolist(), key=lambda point: fitted(but(point))[1].mean())
        error_m = np.linalg.norm(without(worst) - known.places_m[worst])
        if not error_m > max(_GOOD_M, _MISTYPED_TIMES * fitted(but(worst))[1].mean()):
            break
        used = but(worst)
    frame, errors_m = fitted(used)
    miss_m = frame.scale * np.median(intersect(cameras, known.pixels[used])[1])
    if (error_m := max(errors_m.mean(), miss_m)) > _GOOD_M:
        raise InputError(
            f"{known.source}: the points do not fit these cameras: they are off by {1000 * error_m:.0f} mm. Check the "
            "order of the views, that each pixel goes with its place, and that the pictures were not cropped or scaled."
        )
    unit = f"One of Anipose's units is {1000 * frame.scale:.4g} mm"
    if np.abs(frame.scale / _USUAL_UNITS_M - 1).min() > _SAME_UNIT:
        log.warning(f"{unit}, which is no usual unit. Check the points' places, and the board's size in config.toml.")
    else:
        log.info(f"{unit}.")
    aligned = cameras[0].in_frame(*frame), cameras[1].in_frame(*frame)
    _warn_of_frame(known, aligned, known.places_m[used, 2].min())
    table = _point_errors(known, aligned, known.seen & (used | ~is_in_both)[:, None], without)
    return Calibration(aligned, table.assign(used=used), np.column_stack([frame.scale * frame.rotation, frame.shift_m]))
