"""The rat's body and its renderer, against geometry that is known in closed form."""

import math

import numpy as np
import pytest

from usvnet.behaviour.keypoints.layout import BODY_POINTS
from usvnet.cameras.model import Camera
from usvnet.simulate.rats import body
from usvnet.simulate.rats.body import BACK, FOREPAWS, NOSE, RatBody, RatBuild, RatPose, blend, rat_body
from usvnet.simulate.rats.pairs import pair_poses
from usvnet.simulate.rats.postures import POSTURES, posture
from usvnet.simulate.rats.render import Pinhole, render

BUILDS = RatBuild(), RatBuild()


def ball(centre_m, radius_m):
    return RatBody(
        np.array([centre_m], float),
        np.eye(3)[None],
        np.full((1, 3), radius_m),
        np.zeros(1, int),
        np.zeros(1),
        np.zeros((7, 3)),
    )


def pairs(kind):
    rng = np.random.default_rng(0)
    return [[rat_body(pose, RatBuild()) for pose in pair_poses(kind, BUILDS, rng, 0.1, -0.2, 2)] for _ in range(15)]


def test_the_points_are_in_the_networks_order():
    assert [getattr(body, point.upper()) for point in BODY_POINTS] == list(range(len(BODY_POINTS)))


def test_a_ball_is_the_disc_that_its_tangent_cone_gives_and_hides_what_is_behind():
    camera = Pinhole.looking_at((0, -0.5, 0.3), (0, 0, 0.3), 200, (161, 121))
    seen = render([ball((0, 0.4, 0.3), 0.22), ball((0, 0, 0.3), 0.1)], camera)
    radius_px = 200 * math.tan(math.asin(0.1 / 0.5))
    y, x = np.indices(seen.mask.shape)
    assert np.array_equal(seen.animal == 1, np.hypot(x - 80, y - 60) < radius_px)
    assert (seen.animal == 0).any()
    assert (seen.depth_m[60, 80], seen.height_m[60, 80]) == pytest.approx((0.4, 0.3))
    np.testing.assert_allclose(seen.normal[60, 80], (0, -1, 0), atol=1e-4)


def test_the_camera_is_opencvs():
    camera = Pinhole.looking_at((0.3, -0.5, 0.4), (0, 0.1, 0), 300, (320, 240), roll_rad=0.2)
    calibrated = Camera(camera_matrix=camera.camera_matrix, rvec=camera.rvec, tvec_m=camera.tvec_m)
    points = np.random.default_rng(0).uniform(-0.1, 0.1, (5, 3))
    np.testing.assert_allclose(camera.project(points), calibrated.project(points), atol=1e-6)
    low, high = camera.project(np.array([(0, 0.1, 0), (0, 0.1, 0.1)]))
    assert low == pytest.approx((159.5, 119.5)) and high[1] < low[1]


@pytest.mark.parametrize("name", POSTURES)
def test_every_point_lies_on_the_outline_or_within_it(name):
    rng = np.random.default_rng(1)
    rat = rat_body(posture(name, rng, heading_rad=rng.uniform(0, 7)), RatBuild())
    camera = Pinhole.looking_at((0, -0.6, 0.3), (0, 0, 0.1), 200, (120, 120))
    filled = np.argwhere(render([rat], camera).mask)[:, ::-1]
    assert np.linalg.norm(filled[:, None] - camera.project(rat.points_m[:FOREPAWS]), axis=2).min(axis=0).max() < 1.5
    assert rat.points_m[:, 2].min() > -0.01


def test_blending_turns_the_short_way():
    assert blend(RatPose(heading_rad=3), RatPose(x_m=1, heading_rad=-3), 0.5)[:3] == pytest.approx((0.5, 0, math.pi))


def test_a_pinned_rat_has_its_paws_up_and_the_other_on_top():
    heights = np.array([[rat.points_m[:, 2] for rat in pair] for pair in pairs("pinning")])
    assert (heights[:, 1, FOREPAWS] > heights[:, 1, BACK]).all() and (heights[:, 0, BACK] > heights[:, 1, BACK]).all()


@pytest.mark.parametrize("kind", ["nose_to_nose", "boxing"])
def test_noses_meet(kind):
    assert max(math.dist(one.points_m[NOSE], other.points_m[NOSE]) for one, other in pairs(kind)) < 0.025
