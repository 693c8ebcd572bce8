"""What segmenters make of an outline: they round it, fray it, and lose or add pieces."""

import numpy as np
from scipy import ndimage

from usvnet._util.arrays import Flags
from usvnet.simulate.rats.appearance import smooth_noise
from usvnet.simulate.rats.body import BodyPart
from usvnet.simulate.rats.render import Rendering


def segmented(rendering: Rendering, rng: np.random.Generator) -> Flags:
    """The animals, as a segmenter of random quality outlines them."""
    mask, shape, mm_px = rendering.mask, rendering.animal.shape, 0.001 / rendering.pixel_m
    if (tails := rng.random()) < 0.75:
        mask &= (rendering.part != BodyPart.TAIL) | (rendering.along > 0.5 - tails * 1.2)
    if rng.random() < 0.45:
        mask &= rendering.part != BodyPart.PAW
    if rng.random() < 0.6:
        # Bedding in front of the feet.
        heaps_m = rng.uniform(0, 0.012) + rng.uniform(0, 0.004) * smooth_noise(rng, shape, rng.uniform(4, 25) * mm_px)
        mask &= rendering.height_m > heaps_m
    size = 2 * round((0.8 + 4 * rng.random() ** 2) * mm_px) + 1
    cover = ndimage.uniform_filter(mask.astype(np.float32), size)
    fraying = rng.uniform(0, 0.13) * smooth_noise(rng, shape, rng.uniform(2.5, 16) * mm_px)
    mask = cover > (rng.uniform(0.3, 0.62) + fraying).clip(0.02, 0.98)
    if rng.random() < 0.12:
        # Background subtraction, cleared of all that is thin.
        mask = ndimage.grey_opening(mask, 2 * round(rng.uniform(4, 9) * mm_px) + 1)
    if rng.random() < 0.15:
        # Shadows, reflections and bedding that cling to the animal.
        is_near = ndimage.maximum_filter(mask, 2 * round(rng.uniform(3, 12) * mm_px) + 1)
        mask |= is_near & (smooth_noise(rng, shape, rng.uniform(10, 30) * mm_px) > rng.uniform(1.1, 1.8))
    if rng.random() < 0.12:
        mask &= smooth_noise(rng, shape, rng.uniform(8, 30) * mm_px) < rng.uniform(1.6, 2.3)
    return mask
