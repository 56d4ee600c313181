import pytest

from mvgcnn.storage.atomic import write_bytes


@pytest.fixture
def empty_figure_files(monkeypatch):
    """Render each figure once, for the report's page, and not again for each file format."""
    monkeypatch.setattr("mvgcnn.report.style.save_picture", lambda _, path: write_bytes(path, b""))
