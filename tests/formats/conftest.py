import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes, untranslated, to a file under the test's folder."""

    def write(content, name="labels.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
