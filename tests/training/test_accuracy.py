"""The shipped settings on the Bonn EEG cohort."""

import numpy as np
import pytest

from tests.builders import train

pytestmark = pytest.mark.slow


@pytest.fixture
def bonn(shared):
    return "data=manifest", f"data.path={shared}/data/bonn-eeg/cohort.csv", "epoch.seconds=0.97"


def test_the_papers_network(bonn, tmp_path):
    assert train(tmp_path, *bonn, "trainer.max_epochs=3")["test"]["kappa"] >= 0.70


def test_the_lag_network(bonn, tmp_path):
    runs = [train(tmp_path / str(n), *bonn, "model=lag", f"seed={n}") for n in range(3)]
    assert np.mean([run["test"]["kappa"] for run in runs]) >= 0.90
