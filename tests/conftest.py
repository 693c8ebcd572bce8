import os
import sysconfig
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")
# Not the user's own cache, which every trained checkpoint would add to, nor their projects.
os.environ["XDG_CACHE_HOME"] = (_CACHE := tempfile.TemporaryDirectory()).name
os.environ["USVNET_PROJECTS"] = str(Path(_CACHE.name) / "projects")
# As in an activated environment, so that the commands shown to the user begin with plain `usvnet`.
os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
os.environ.pop("UV", None)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and annotation samples, which is not part of the repository."""
    folder = Path(os.environ.get("USVNET_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        reason = f"real test data not found at {folder}; set USVNET_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture
def gpu(monkeypatch):
    """A stand-in, which `--device auto` finds as `mps`."""
    from stand_in_gpu import StandInGpu, forget_tests

    yield StandInGpu(monkeypatch)
    forget_tests()
