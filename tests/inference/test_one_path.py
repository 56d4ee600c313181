"""Training, the holdout report, scoring and explaining see the same epochs."""

import numpy as np
import pandas as pd
import pytest

import mvgcnn
from tests.builders import train, wave, write_subjects

COLUMNS = ["epoch", "onset_s", "duration_s", "p_wake", "p_nrem"]


@pytest.mark.parametrize("window_s", [2, 1.5, 3], ids=["whole", "shorter", "longer"])
def test_a_manual_scoring_that_starts_late(cli, tmp_path, window_s):
    cohort = write_subjects(tmp_path, ["WWN" * 8] * 4, wave, first_onset_s=3)
    settings = (
        "model=lag",
        "trainer.max_epochs=1",
        "split.holdout=m3",
        f"epoch.seconds={window_s}",
    )
    train(tmp_path / "run", *cohort, *settings)
    trained = pd.read_csv(tmp_path / "run/predictions_holdout.csv")
    assert trained.onset_s.tolist() == list(range(3, 51, 2))

    arguments = (tmp_path / "m3.csv", "--model", tmp_path / "run", "--out", tmp_path / "maps")
    assert cli("explain", *arguments, "--epoch=1", "--epoch=9").status == 0
    scored = mvgcnn.score(tmp_path / "m3.csv", tmp_path / "run")
    assert (scored.table.onset_s[0], scored.manual[0]) == (1, "unscored")
    assert any("the first 1 s get no row" in text for text in scored.notices)
    for table in (
        pd.read_csv(tmp_path / "run/holdout/hypnogram.csv")[1:],
        scored.table[1:],
        pd.read_csv(tmp_path / "maps/epochs.csv"),
    ):
        expected = trained.set_index("epoch", drop=False).loc[table.epoch]
        np.testing.assert_allclose(table[COLUMNS], expected[COLUMNS], atol=1e-5)
        assert table.manual.tolist() == expected.manual.tolist()

    (tmp_path / "m3_scoring.csv").unlink()
    alone = mvgcnn.score(tmp_path / "m3.csv", tmp_path / "run").table
    assert alone.onset_s[:2].tolist() == [0, min(window_s, 2)]
