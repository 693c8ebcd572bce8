"""One camera from known points and their pixels, by least squares on the pixels (camera resectioning).

The model has one radial term. Unequal focal lengths and a principal point off the middle are allowed only if an F test
asks for them.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import fdtrc

from usvnet._util.arrays import Doubles, Flags
from usvnet.cameras.known_points import is_level, n_dimensions
from usvnet.cameras.model import Camera, Points

FEWEST_POINTS, FEWEST_WITHOUT_SIZE = 4, 6
CLICK_PX = 1.5
# The parameters are the rotation, the translation, and these five of the lens. Each of the five is expected near 0:
# the logarithms of the focal length in picture widths and of the pixels' aspect, the principal point from the middle
# in picture widths, and the radial distortion.
_LENS = slice(6, 11)
_HELD, _CENTRED = 1e-4, 0.025
_SQUARE_AND_CENTRED, _STRETCHED = (1, _HELD, _CENTRED, _CENTRED, 0.1), (1, 0.5, _CENTRED, _CENTRED, 0.1)
_CROPPED, _STRETCHED_AND_CROPPED = (1, _HELD, 0.3, 0.3, 0.1), (1, 0.5, 0.3, 0.3, 0.1)
_N_STARTS, _STEP, _MOST_STEPS = 3, 1e-6, 30
_SIGNIFICANT, _CLEARLY_BETTER = 0.01, 0.25
_MOST_MISTYPED, _MOST_SUSPECTS, _MISTYPED_PX = 3, 12, 10


@dataclass(frozen=True)
class CameraFit:
    """A camera's parameters, and the points that they were fitted to.

    Attributes:
        spreads: How far each parameter of the lens may be expected to lie from 0.
        middle_px, width_px: The picture's, or a guess at them.
    """

    places_m: Points
    pixels: Doubles
    middle_px: Doubles
    width_px: float
    spreads: tuple[float, ...]
    mirrored: bool
    parameters: Doubles

    def residuals(self, parameters: Doubles) -> Doubles:
        """For each row of parameters: the pixels' errors, then the lens's oddness, in what a click is worth."""
        turned = self.places_m @ Rotation.from_rotvec(parameters[:, :3]).as_matrix().mT + parameters[:, None, 3:6]
        xy, lens = turned[..., :2] / np.maximum(turned[..., 2:], 1e-3), parameters[:, _LENS]
        # Unbounded, the distortion could fold a mistyped point from far outside the picture back onto its pixel.
        radial = np.clip(1 + lens[:, None, 4:] * (xy * xy).sum(axis=2, keepdims=True), 0.6, 1.6)
        xy = xy * radial * [-1 if self.mirrored else 1, 1]
        focal = np.exp(np.clip(np.cumsum(lens[:, None, :2], axis=2), -5, 5))
        errors_px = self.middle_px + self.width_px * (xy * focal + lens[:, None, 2:4]) - self.pixels
        return np.hstack([errors_px.reshape(len(parameters), -1), CLICK_PX * lens / self.spreads])

    def _jacobian(self, parameters: Doubles) -> Doubles:
        residuals = self.residuals(parameters + np.vstack([np.zeros_like(parameters), _STEP * np.eye(len(parameters))]))
        return (residuals[1:] - residuals[0]).T / _STEP

    def refined(self) -> Self:
        found = least_squares(
            lambda values: self.residuals(values[None])[0],
            self.parameters,
            self._jacobian,
            method="lm",
            x_scale="jac",
            ftol=1e-4,
            max_nfev=_MOST_STEPS,
        )
        return replace(self, parameters=found.x)

    def on(self, kept: Flags) -> Self:
        return replace(self, places_m=self.places_m[kept], pixels=self.pixels[kept])

    @property
    def cost(self) -> float:
        return float(np.square(self.residuals(self.parameters[None])).sum())

    @property
    def errors_px(self) -> Doubles:
        return np.hypot(*self.residuals(self.parameters[None])[0, : self.pixels.size].reshape(-1, 2).T)

    @property
    def n_spare(self) -> int:
        """The degrees of freedom: how many of the pixels' coordinates were not needed to settle the camera."""
        return self.pixels.size - _LENS.start - sum(spread > 0.1 for spread in self.spreads)

    @property
    def noise_px(self) -> float:
        return max(CLICK_PX, (self.cost / max(self.n_spare, 1)) ** 0.5)

    def uncertainties(self) -> Doubles:
        """Independent changes of the parameters, each of one standard deviation."""
        _, sizes, directions = np.linalg.svd(self._jacobian(self.parameters), full_matrices=False)
        return self.noise_px * directions / np.maximum(sizes, 1e-9)[:, None]

    def camera(self, change: Doubles | float = 0) -> Camera:
        values = self.parameters + change
        lens = values[_LENS]
        focal_x, focal_y = self.width_px * np.exp(np.clip(np.cumsum(lens[:2]), -5, 5))
        centre_x, centre_y = self.middle_px + self.width_px * lens[2:4]
        return Camera(
            camera_matrix=((focal_x, 0, centre_x), (0, focal_y, centre_y), (0, 0, 1)),
            dist_coeffs=(lens[4], 0, 0, 0, 0),
            rvec=values[:3].tolist(),
            tvec_m=values[3:6].tolist(),
            mirrored=self.mirrored,
        )


@cache
def _rotations() -> Rotation:
    return Rotation.create_group("I")


def _from_scratch(fit: CameraFit, n_starts: int = _N_STARTS) -> CameraFit:
    """Try 60 rotations, each with the translation that linear algebra gives it, and refine the best."""
    turned = fit.places_m @ _rotations().as_matrix().mT
    xy = (fit.pixels - fit.middle_px) / fit.width_px * [-1 if fit.mirrored else 1, 1]
    design = np.column_stack([np.tile(np.eye(2), (len(xy), 1)), -xy.ravel()])
    shifts_m = np.linalg.lstsq(design, (xy * turned[..., 2:] - turned[..., :2]).reshape(len(turned), -1).T)[0].T
    starts = np.column_stack([_rotations().as_rotvec(), shifts_m, np.zeros((len(turned), len(fit.spreads)))])
    best = starts[np.square(fit.residuals(starts)).sum(axis=1).argsort()[:n_starts]]
    return min((replace(fit, parameters=start).refined() for start in best), key=lambda own: own.cost)


def _either_hand(fit: CameraFit, n_starts: int = _N_STARTS) -> CameraFit:
    """Points in one plane look the same from its other side in a mirror, so the camera is taken to be above a floor."""
    plain = _from_scratch(replace(fit, mirrored=False), n_starts)
    if n_dimensions(fit.places_m) < 3:
        is_mirrored = is_level(fit.places_m) and plain.camera().centre_m[2] < fit.places_m[:, 2].mean()
        return _from_scratch(replace(fit, mirrored=True), n_starts) if is_mirrored else plain
    if plain.noise_px <= CLICK_PX:
        return plain
    mirrored = _from_scratch(replace(fit, mirrored=True), n_starts)
    return mirrored if mirrored.cost < _CLEARLY_BETTER * plain.cost else plain


def _chance(simpler: CameraFit, freer: CameraFit) -> float:
    """An F test: that a fit with fewer degrees of freedom would be this much better by luck."""
    n_given_up = simpler.n_spare - freer.n_spare
    if min(freer.n_spare, n_given_up) < 1:
        return 1
    return float(fdtrc(n_given_up, freer.n_spare, max(simpler.cost - freer.cost, 0) / n_given_up / freer.noise_px**2))


def _lenses(places_m: Points, has_size: bool) -> list[tuple[float, ...]]:
    """What these points can tell apart, from the usual to the unusual."""
    if not has_size:
        return [_CROPPED, _STRETCHED_AND_CROPPED]
    if n_dimensions(places_m) < 3 or len(places_m) < FEWEST_WITHOUT_SIZE:
        return [_SQUARE_AND_CENTRED]
    return [_SQUARE_AND_CENTRED, _STRETCHED, _CROPPED, _STRETCHED_AND_CROPPED]


def _simplest(fit: CameraFit, has_size: bool) -> CameraFit:
    """A freer lens must fit clearly better, or it would only follow the errors of clicking."""
    lenses = _lenses(fit.places_m, has_size)
    freest = _either_hand(replace(fit, spreads=lenses[-1]))
    fits = [*(_from_scratch(replace(freest, spreads=spreads)) for spreads in lenses[:-1]), freest]
    for simpler in sorted(fits, key=lambda own: (-own.n_spare, own.cost)):
        if all(_chance(simpler, freer) > _SIGNIFICANT for freer in fits):
            return simpler
    return freest


def _not_mistyped(fit: CameraFit, has_size: bool) -> Flags:
    """Leave out the worst point, several times over since one mistake can hide another, while that helps clearly."""

    def fitted(kept: Flags) -> CameraFit:
        lenses = _lenses(fit.places_m[kept], has_size)
        # With few points, the freest lens would fit any mistake.
        spreads = lenses[-1] if kept.sum() > FEWEST_WITHOUT_SIZE + 1 else lenses[0]
        return _either_hand(replace(fit.on(kept), spreads=spreads), n_starts=1)

    accepted = kept = np.ones(len(fit.pixels), bool)
    current = fitted(kept)
    for _ in range(min(_MOST_MISTYPED, len(kept) // 4)):
        if current.noise_px <= CLICK_PX or kept.sum() <= (FEWEST_POINTS + 1 if has_size else FEWEST_WITHOUT_SIZE):
            break
        # A point that is far from the rest drags the camera with it, and so may have a small error.
        remoteness = np.linalg.norm(current.places_m - np.median(current.places_m, axis=0), axis=1)
        suspects = np.flatnonzero(kept)[[*np.argsort(-current.errors_px)[:_MOST_SUSPECTS], remoteness.argmax()]]
        trials = [kept & (np.arange(len(kept)) != suspect) for suspect in np.unique(suspects)]
        better, fewer = min(((fitted(trial), trial) for trial in trials), key=lambda pair: pair[0].cost)
        error_px = replace(better, places_m=fit.places_m, pixels=fit.pixels).errors_px[~fewer].min()
        before = _from_scratch(replace(better, places_m=current.places_m, pixels=current.pixels))
        if _chance(before, better) * kept.sum() < _SIGNIFICANT and error_px > _MISTYPED_PX:
            accepted = fewer
        current, kept = better, fewer
    return accepted


def resect(places_m: Points, pixels: Doubles, size_px: tuple[int, int] | None) -> tuple[CameraFit, Flags]:
    """The camera, and which points it was fitted to: all but those that seem mistyped."""
    middle_px = (np.array(size_px) - 1) / 2 if size_px else np.median(pixels, axis=0)
    width_px = max(size_px) if size_px else max(4 * np.median(np.abs(pixels - middle_px)), 1)
    blank = CameraFit(places_m, pixels, middle_px, float(width_px), _CROPPED, False, np.zeros(_LENS.stop))
    kept = _not_mistyped(blank, bool(size_px))
    return _simplest(blank.on(kept), bool(size_px)), kept
