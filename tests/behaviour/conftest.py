import pytest


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a short run's time."""
    for module, figure in (("outputs", "ethogram"), ("images.labelling", "overlay_sheet")):
        for name in (figure, "save_figure"):
            monkeypatch.setattr(f"usvnet.behaviour.{module}.{name}", lambda *_: None)
