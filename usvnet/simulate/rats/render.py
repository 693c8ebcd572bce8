"""What a pinhole camera sees of some bodies: for each pixel the nearest surface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from usvnet._util.arrays import Doubles, Flags, Floats
from usvnet.simulate.rats.body import BodyPart, RatBody

_NEAREST_M = 0.02


@dataclass(frozen=True)
class Pinhole:
    """A camera without distortion, in OpenCV's conventions: pixel centres are whole numbers, and y points down.

    Attributes:
        rotation: From the arena's axes to the camera's.
        centre_px: Where its axis meets the picture.
        size_px: Width and height.
    """

    position_m: Doubles
    rotation: Doubles
    focal_px: float
    centre_px: tuple[float, float]
    size_px: tuple[int, int]

    @classmethod
    def looking_at(
        cls, position_m: ArrayLike, target_m: ArrayLike, focal_px: float, size_px: tuple[int, int], roll_rad: float = 0
    ) -> "Pinhole":
        """An upright camera. One that looks straight down has x to the right."""
        position = np.asarray(position_m, float)
        x, y, z = np.subtract(target_m, position) / math.dist(position, np.asarray(target_m, float))
        level = math.hypot(x, y)
        right = np.array([y / level, -x / level, 0] if level > 1e-9 else [1.0, 0, 0])
        down = np.array([-z * right[1], z * right[0], x * right[1] - y * right[0]])
        cosine, sine = math.cos(roll_rad), math.sin(roll_rad)
        rotation = np.array([cosine * right + sine * down, cosine * down - sine * right, [x, y, z]])
        return cls(position, rotation, focal_px, ((size_px[0] - 1) / 2, (size_px[1] - 1) / 2), size_px)

    @property
    def camera_matrix(self) -> list[list[float]]:
        return [[self.focal_px, 0, self.centre_px[0]], [0, self.focal_px, self.centre_px[1]], [0, 0, 1]]

    @property
    def rvec(self) -> list[float]:
        return Rotation.from_matrix(self.rotation).as_rotvec().tolist()

    @property
    def tvec_m(self) -> list[float]:
        return (-self.rotation @ self.position_m).tolist()

    def in_own_axes(self, points_m: Doubles) -> Doubles:
        return (points_m - self.position_m) @ self.rotation.T

    def project(self, points_m: Doubles) -> Doubles:
        seen = self.in_own_axes(points_m)
        return seen[..., :2] / seen[..., 2:] * self.focal_px + self.centre_px


@dataclass(frozen=True)
class Rendering:
    """The nearest surface in each pixel.

    Attributes:
        animal: Its body's index, or -1.
        part: Its `BodyPart`.
        along: Its place from the rump (0) to the neck (1), or to the tail's tip (-1).
        dorsal: How far it faces the way of the animal's back, from -1 to 1.
        normal: `[height, width, 3]`, in the arena's axes.
        depth_m: Along the camera's axis.
        height_m: Over the floor.
        pixel_m: A pixel's width at the animals' distance.
    """

    animal: NDArray[np.int8]
    part: NDArray[np.int8]
    along: Floats
    dorsal: Floats
    normal: Floats
    depth_m: Floats
    height_m: Floats
    pixel_m: float

    @property
    def mask(self) -> Flags:
        return self.animal >= 0


@njit(cache=True, fastmath=True, error_model="numpy")
def _trace(
    to_sphere: Doubles, eyes: Doubles, boxes: NDArray, rises: Doubles, lowest: float, depth: Floats, nearest: NDArray
) -> None:
    """`to_sphere` turns a pixel (x, y, 1) into its ray, in axes where the ellipsoid is the unit sphere and the camera
    is at `eyes`. `rises` turns it into the ray's climb, and surfaces under `lowest` are hidden.
    """
    for shape in range(len(eyes)):
        matrix, eye_x, eye_y, eye_z = to_sphere[shape], eyes[shape, 0], eyes[shape, 1], eyes[shape, 2]
        outside = eye_x * eye_x + eye_y * eye_y + eye_z * eye_z - 1
        for y in range(boxes[shape, 1], boxes[shape, 3]):
            for x in range(boxes[shape, 0], boxes[shape, 2]):
                ray_x = matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2]
                ray_y = matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2]
                ray_z = matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2]
                square = ray_x * ray_x + ray_y * ray_y + ray_z * ray_z
                towards = -(ray_x * eye_x + ray_y * eye_y + ray_z * eye_z)
                room = towards * towards - square * outside
                if room > 0:
                    hit = (towards - math.sqrt(room)) / square
                    if hit < depth[y, x] and hit * (rises[0] * x + rises[1] * y + rises[2]) > lowest:
                        depth[y, x], nearest[y, x] = hit, shape


@njit(cache=True, fastmath=True, error_model="numpy")
def _describe(
    to_sphere: Doubles,
    eyes: Doubles,
    to_arena: Doubles,
    backs: Doubles,
    depth: Floats,
    nearest: NDArray,
    surface: Floats,
) -> None:
    """Fills `surface` with each pixel's normal, and its share along its ellipsoid's `backs`."""
    for y in range(depth.shape[0]):
        for x in range(depth.shape[1]):
            shape = nearest[y, x]
            if shape < 0:
                continue
            for own in range(3):
                ray = to_sphere[shape, own, 0] * x + to_sphere[shape, own, 1] * y + to_sphere[shape, own, 2]
                for axis in range(3):
                    surface[y, x, axis] += to_arena[shape, axis, own] * (eyes[shape, own] + depth[y, x] * ray)
            length = math.sqrt(surface[y, x, 0] ** 2 + surface[y, x, 1] ** 2 + surface[y, x, 2] ** 2)
            for axis in range(3):
                surface[y, x, axis] /= length
                surface[y, x, 3] += surface[y, x, axis] * backs[shape, axis]


def _boxes(centres_m: Doubles, scaled_axes_m: Doubles, camera: Pinhole) -> NDArray:
    """Left, top, right and bottom round each ellipsoid's picture. Those that reach behind the camera get none."""
    seen, axes = camera.in_own_axes(centres_m), camera.rotation @ scaled_axes_m
    front_m = seen[:, 2:] - np.linalg.norm(axes[:, 2], axis=1)[:, None]
    slopes = seen[:, :2] / seen[:, 2:].clip(_NEAREST_M)
    reach = np.linalg.norm(axes[:, :2] - slopes[..., None] * axes[:, 2:], axis=2) / front_m.clip(_NEAREST_M)
    corners = np.hstack([slopes - reach, slopes + reach]) * camera.focal_px + camera.centre_px * 2 + (0, 0, 2, 2)
    return (corners.clip(0, camera.size_px * 2) * (front_m > _NEAREST_M)).astype(np.int64)


def render(bodies: Sequence[RatBody], camera: Pinhole, bedding_m: float = 0, has_tails: bool = True) -> Rendering:
    """`bedding_m` hides whatever is lower. Many segmenters are taught to leave out the tails."""
    owners = np.repeat(np.arange(len(bodies)), [len(body.parts) for body in bodies])
    centres, axes, radii, parts, along = (np.concatenate(field) for field in list(zip(*bodies, strict=True))[:5])
    to_arena, boxes = axes / radii[:, None], _boxes(centres, axes * radii[:, None], camera)
    if not has_tails:
        boxes[parts == BodyPart.TAIL] = 0
    rays = camera.rotation.T @ np.linalg.inv(camera.camera_matrix)
    to_sphere = np.ascontiguousarray(to_arena.transpose(0, 2, 1) @ rays)
    eyes = np.ascontiguousarray(np.einsum("nij,ni->nj", to_arena, camera.position_m - centres))
    width, height = camera.size_px
    depth, nearest = np.full((height, width), 1e3, np.float32), np.full((height, width), -1, np.int16)
    _trace(to_sphere, eyes, boxes, rays[2], float(bedding_m - camera.position_m[2]), depth, nearest)
    surface = np.zeros((height, width, 4), np.float32)
    _describe(to_sphere, eyes, np.ascontiguousarray(to_arena), axes[:, :, 2].copy(), depth, nearest, surface)
    climb = np.add.outer(rays[2, 1] * np.arange(height) + rays[2, 2], rays[2, 0] * np.arange(width))
    return Rendering(
        animal=np.append(owners, -1).astype(np.int8).take(nearest),
        part=np.append(parts, 0).astype(np.int8).take(nearest),
        along=np.append(along, 0).astype(np.float32).take(nearest),
        dorsal=surface[..., 3],
        normal=surface[..., :3],
        depth_m=depth,
        height_m=(camera.position_m[2] + depth * climb).astype(np.float32),
        pixel_m=float(camera.in_own_axes(centres)[:, 2].mean() / camera.focal_px),
    )
