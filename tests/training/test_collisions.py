"""Jobs that run side by side, under other launchers, or after one that was killed."""

from datetime import datetime
from types import SimpleNamespace

import pytest

from mvgcnn.training.config import compose_config


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_default_folders_differ_within_one_second(monkeypatch, kind):
    def now():
        return datetime.now().replace(2026, 1, 2, 3, 4, 5)

    monkeypatch.setattr("hydra.core.utils.datetime", SimpleNamespace(now=now))
    first, second = (compose_config([]).hydra[kind].dir for _ in range(2))
    assert first != second and "2026-01-02_03-04-05" in first
