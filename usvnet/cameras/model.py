"""A calibrated camera, under OpenCV's model: from points in the arena to pixels, and from pixels to rays."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, PositiveInt, field_validator, model_validator
from scipy.spatial.transform import Rotation

from usvnet._util.arrays import Doubles

Points = Doubles
Triple = tuple[float, float, float]
_Four = tuple[float, float, float, float]
AffineMap = tuple[_Four, _Four, _Four]

_UNDISTORTION_STEPS = 30
_MOST_COEFFICIENTS, _FISHEYE_COEFFICIENTS = 8, 4


class Camera(BaseModel):
    """A calibrated camera.

    As `cv2.calibrateCamera` and `cv2.solvePnP` give it, in the microphones' frame and with `tvec_m` in metres.

    Attributes:
        size_px: The width and height of the pictures that it was calibrated on.
        fisheye: `dist_coeffs` are the four of `cv2.fisheye`.
        mirrored: Its picture is a mirror image, about the principal point.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    name: str | None = None
    size_px: tuple[PositiveInt, PositiveInt] | None = None
    camera_matrix: tuple[Triple, Triple, Triple]
    dist_coeffs: tuple[float, ...] = ()
    rvec: Triple
    tvec_m: Triple
    fisheye: bool = False
    mirrored: bool = False

    @field_validator("dist_coeffs", "rvec", "tvec_m", mode="before")
    @classmethod
    def _flatten(cls, values: object) -> object:
        """OpenCV's vectors are matrices of one row or one column."""
        return np.ravel(values).tolist() if isinstance(values, list) else values

    @field_validator("dist_coeffs")
    @classmethod
    def _check_count(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if len(values) not in (0, 4, 5, _MOST_COEFFICIENTS):
            raise ValueError("give k1, k2, p1, p2, then optionally k3, then optionally k4, k5, k6")
        return values

    @field_validator("camera_matrix")
    @classmethod
    def _check_form(cls, rows: tuple[Triple, Triple, Triple]) -> tuple[Triple, Triple, Triple]:
        if rows[2] != (0, 0, 1) or min(rows[0][0], rows[1][1]) <= 0 or rows[1][0]:
            raise ValueError("it must have the form [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]; transpose MATLAB's")
        return rows

    @model_validator(mode="after")
    def _check_fisheye(self) -> Self:
        if self.fisheye and len(self.dist_coeffs) != _FISHEYE_COEFFICIENTS:
            raise ValueError("a fisheye camera has four dist_coeffs")
        return self

    @property
    def rotation(self) -> Doubles:
        """From the arena's axes to the camera's: right, down and ahead."""
        return Rotation.from_rotvec(np.array(self.rvec)).as_matrix()

    @property
    def centre_m(self) -> Points:
        return -np.array(self.tvec_m) @ self.rotation

    def _lens(self, x: Doubles, y: Doubles) -> tuple[Doubles, Doubles, Doubles]:
        """By how much the lens stretches a direction from the axis, and then shifts it in x and y."""
        r2 = x * x + y * y
        k1, k2, p1, p2, k3, k4, k5, k6 = (*self.dist_coeffs, *[0.0] * (_MOST_COEFFICIENTS - len(self.dist_coeffs)))
        radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
        return radial, 2 * p1 * x * y + p2 * (r2 + 2 * x * x), 2 * p2 * x * y + p1 * (r2 + 2 * y * y)

    def _fisheye_stretch(self, angle: Doubles) -> Doubles:
        return np.asarray(np.polynomial.polynomial.polyval(angle * angle, (1, *self.dist_coeffs)), float)

    def project(self, points_m: ArrayLike) -> Doubles:
        """The pixels of `[..., 3]` points. NaN for one behind the camera."""
        x, y, depth = np.moveaxis(np.asarray(points_m, float) @ self.rotation.T + self.tvec_m, -1, 0)
        depth = np.where(depth > 0, depth, np.nan)
        x, y = x / depth, y / depth
        if self.fisheye:
            angle = np.arctan(np.hypot(x, y))
            stretch = self._fisheye_stretch(angle) * np.cos(angle) / np.sinc(angle / np.pi)
            x, y = x * stretch, y * stretch
        else:
            radial, shift_x, shift_y = self._lens(x, y)
            x, y = x * radial + shift_x, y * radial + shift_y
        matrix = np.array(self.camera_matrix)
        return np.stack([-x if self.mirrored else x, y], axis=-1) @ matrix[:2, :2].T + matrix[:2, 2]

    def rays(self, pixels: Points) -> tuple[Points, Points]:
        """The camera's centre, and the unit direction in which it sees each of `[..., 2]` pixels."""
        matrix = np.array(self.camera_matrix)
        seen_x, seen_y = np.moveaxis((pixels - matrix[:2, 2]) @ np.linalg.inv(matrix[:2, :2]).T, -1, 0)
        x, y = seen_x, seen_y = -seen_x if self.mirrored else seen_x, seen_y
        if self.fisheye:
            angle = seen_angle = np.hypot(x, y)
            for _ in range(_UNDISTORTION_STEPS):
                angle = seen_angle / self._fisheye_stretch(angle)
            across = np.sinc(angle / np.pi) / self._fisheye_stretch(angle)
            directions = np.stack([x * across, y * across, np.cos(angle)], axis=-1)
        else:
            for _ in range(_UNDISTORTION_STEPS if any(self.dist_coeffs) else 0):
                radial, shift_x, shift_y = self._lens(x, y)
                x, y = (seen_x - shift_x) / radial, (seen_y - shift_y) / radial
            directions = np.stack([x, y, np.ones_like(x)], axis=-1)
        return self.centre_m, directions @ self.rotation / np.linalg.norm(directions, axis=-1, keepdims=True)

    def in_frame(self, scale: float, rotation: Doubles, shift_m: Points) -> Self:
        """The same camera in the frame that has each point p of its own at `scale * rotation @ p + shift_m`."""
        turned, lens, mirrored = self.rotation @ rotation.T, list(self.dist_coeffs), self.mirrored
        tvec_m = scale * np.array(self.tvec_m) - turned @ shift_m
        if np.linalg.det(turned) < 0:
            turned[0], tvec_m[0], mirrored = -turned[0], -tvec_m[0], not mirrored
            if lens and not self.fisheye:
                lens[3] = -lens[3]
        moved = {"rvec": Rotation.from_matrix(turned).as_rotvec().tolist(), "tvec_m": tvec_m.tolist()}
        return self.model_validate(self.model_dump() | moved | {"dist_coeffs": lens, "mirrored": mirrored})


CameraPair = tuple[Camera, Camera]


def looking_at(position_m: ArrayLike, target_m: ArrayLike, focal_px: float, size_px: tuple[int, int]) -> Camera:
    """An upright camera with no distortion. One that looks straight down has y at the top of its picture."""
    ahead = np.subtract(target_m, position_m, dtype=float)
    right = np.cross(ahead, (0, 0, 1)) if ahead[:2].any() else np.array([1.0, 0, 0])
    rotation = np.array([right, np.cross(ahead, right), ahead])
    rotation /= np.linalg.norm(rotation, axis=1, keepdims=True)
    centre_x, centre_y = ((side - 1) / 2 for side in size_px)
    return Camera(
        size_px=size_px,
        camera_matrix=((focal_px, 0, centre_x), (0, focal_px, centre_y), (0, 0, 1)),
        rvec=Rotation.from_matrix(rotation).as_rotvec().tolist(),
        tvec_m=(-rotation @ np.asarray(position_m, float)).tolist(),
    )
