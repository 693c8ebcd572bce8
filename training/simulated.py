"""The simulated examples of a recipe."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from usvnet.detectors.devices import one_thread_per_operation
from usvnet.progress import progress_bar
from usvnet.runs.engine import default_jobs
from usvnet.simulate.lab import lab_recording, lab_scene
from usvnet.training.examples import Example
from usvnet.training.recipe import Recipe
from usvnet.training.targets import simulated_example

# A good part of the simulator holds Python's lock, so more threads gain nothing.
_MOST_THREADS = 4


def simulated_examples(recipe: Recipe) -> Iterator[Example]:
    """Each scene depends only on the seed and its number."""

    def example(number: int) -> Example:
        rng = np.random.default_rng([recipe.seed, number])
        scene = lab_scene(rng, recipe.simulation.scene_s)
        return simulated_example(scene, lab_recording(rng, scene))

    numbers = range(recipe.simulation.scenes)
    pool = ThreadPoolExecutor(min(default_jobs(), _MOST_THREADS))
    with one_thread_per_operation(), progress_bar("Simulating", len(numbers)) as advance:
        try:
            for made in pool.map(example, numbers):
                yield made
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
