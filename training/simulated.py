"""The simulated examples of a recipe."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from usvnet.detectors.devices import one_thread_per_operation
from usvnet.progress import progress_bar
from usvnet.runs.engine import default_jobs
from usvnet.simulate.scene import random_scene, record
from usvnet.training.examples import Example, simulated_example
from usvnet.training.recipe import Recipe

# A good part of the simulator holds Python's lock, so more threads gain nothing.
_MOST_THREADS = 4


def simulated_examples(recipe: Recipe) -> Iterator[Example]:
    """Each scene depends only on the seed and its number."""

    def example(number: int) -> Example:
        rng = np.random.default_rng([recipe.seed, number])
        scene = random_scene(rng, recipe.simulation.scene_s)
        return simulated_example(scene, record(rng, scene))

    pool = ThreadPoolExecutor(min(default_jobs(), _MOST_THREADS))
    with one_thread_per_operation(), progress_bar("Simulating", recipe.simulation.scenes) as advance:
        try:
            for made in pool.map(example, range(recipe.simulation.scenes)):
                yield made
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
