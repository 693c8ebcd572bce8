"""The simulated examples of a recipe."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from usvnet.detectors.devices import one_thread_per_operation
from usvnet.progress import progress_bar
from usvnet.runs.engine import default_jobs
from usvnet.simulate.scene import Scene, random_scene, record
from usvnet.training.examples import Example, simulated_example
from usvnet.training.recipe import Recipe

# A good part of the simulator holds Python's lock, so more threads gain nothing.
_MOST_THREADS = 4


def simulated_examples(
    recipe: Recipe, numbers: range, draw: Callable[[np.random.Generator, float], Scene] = random_scene
) -> Iterator[Example]:
    """Each scene depends only on the seed and its number."""

    def example(number: int) -> Example:
        rng = np.random.default_rng([recipe.seed, number])
        scene = draw(rng, recipe.simulation.scene_s)
        return simulated_example(scene, record(rng, scene))

    pool = ThreadPoolExecutor(min(default_jobs(), _MOST_THREADS))
    with one_thread_per_operation(), progress_bar("Simulating", len(numbers)) as advance:
        try:
            for made in pool.map(example, numbers):
                yield made
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
