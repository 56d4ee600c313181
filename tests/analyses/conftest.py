import pytest

from mvgcnn.analyses.report import Report


@pytest.fixture
def figures(monkeypatch):
    """Fills with the figures that a command puts on its page, by their file names."""
    by_name, add_figure = {}, Report.add_figure

    def add_and_keep(report, figure, name, caption):
        by_name[name] = figure
        add_figure(report, figure, name, caption)

    monkeypatch.setattr(Report, "add_figure", add_and_keep)
    return by_name
