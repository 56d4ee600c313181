"""Each choice that training makes has its effect, and a doubtful one is announced."""

import numpy as np
import pandas as pd

import mvgcnn
from tests.builders import noise, train, write_traces


def write_subjects(folder, labels, signal, first_onset_s=0):
    """`labels` has each subject's 2-s epochs, and `signal(state, seed)` gives (2, 20) frames."""
    for subject, states in enumerate(labels):
        epochs = [signal(state, 1000 * subject + at) for at, state in enumerate(states)]
        lead = [noise(2, round(10 * first_onset_s))]
        write_traces(folder / f"m{subject}.csv", np.hstack(lead + epochs))
        onset_s = first_onset_s + 2 * np.arange(len(states))
        scoring = pd.DataFrame({"onset_s": onset_s, "duration_s": 2, "state": list(states)})
        scoring.to_csv(folder / f"m{subject}_scoring.csv", index=False)
    rows = "".join(f"m{subject}.csv,m{subject}\n" for subject in range(len(labels)))
    (folder / "cohort.csv").write_text("recording,subject\n" + rows)
    return "data=manifest", f"data.path={folder / 'cohort.csv'}"


def wave(state, seed):
    """A slow wave in NREM, and a fast one in REM."""
    frequency_hz = {"W": 0, "N": 1, "R": 3}[state]
    return 0.3 * noise(2, 20, seed=seed) + 2 * np.sin(2 * np.pi * frequency_hz * np.arange(20) / 10)


def test_a_recording_wholly_under_anesthesia_keeps_its_amplitude(cli, tmp_path):
    def signal(state, seed):
        return noise(2, 20, seed=seed) * (0.1 if state == "anesthesia" else 1)

    labels = [(["wake"] * 5 + ["anesthesia"] * 5) * 3] * 4
    train(cli, tmp_path / "run", *write_subjects(tmp_path, labels, signal), "model=bandpower")
    deep = 0.1 * noise(2, 400)
    hypnogram = mvgcnn.score(write_traces(tmp_path / "deep.csv", deep), tmp_path / "run")
    assert (hypnogram.labels.tolist(), hypnogram.warnings) == (["anesthesia"] * 20, [])
    # This is anesthesia times 1,000 or wake times 100, and nothing tells which.
    hypnogram = mvgcnn.score(write_traces(tmp_path / "deep.csv", 1000 * deep), tmp_path / "run")
    assert "a guess" in hypnogram.warnings[0]
