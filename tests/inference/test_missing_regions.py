"""Regions that a recording lacks, and the steps that its rig lacks."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

import mvgcnn
from mvgcnn.core import InputError
from mvgcnn.imaging import PAPER_REGIONS, Grid, checks_figure, choose_stand_ins, load_atlas
from tests.builders import assert_refused, noise, read_json, small_model, write_traces
from tests.imaging.raw_mouse import DARK, small_movie

# These lay the whole atlas on the one hemisphere of the anaesthesia movie.
LANDMARKS = "rate_hz: 25\nmask: auto\nsuture: [20, 55]\nlambda: [85, 55]\n"


def test_the_mirror_image_comes_first_and_then_the_nearest_neighbour(checkpoint):
    missing = ["L-V1", "L-Cingulate", "R-Cingulate", "L-Auditory", "R-Auditory", "L-V2Lateral"]
    present = [name for name in PAPER_REGIONS if name not in missing]
    found = choose_stand_ins(missing, present, load_atlas(checkpoint.with_name("atlas.mat")))
    assert [found[name] for name in missing[:3]] == ["R-V1", "L-M2", "R-M2"]
    assert found["L-Auditory"] == found["R-Auditory"] == "R-V2Lateral"
    assert choose_stand_ins(missing, present, None) == {
        "L-V1": "R-V1",
        "L-V2Lateral": "R-V2Lateral",
    }
    assert choose_stand_ins(["row1_col1"], ["row3_col3", "row2_col1"], Grid(3, 3)) == {
        "row1_col1": "row2_col1"
    }


@pytest.mark.parametrize("is_absent", [True, False], ids=["no column", "empty column"])
def test_a_stand_in_scores_as_its_copy_would(cli, tmp_path, is_absent):
    regions, values = ("L-V1", "R-V1", "L-M1"), noise(3, 200)
    model = small_model(regions)
    model.save(tmp_path / "model.pt")
    expected = mvgcnn.score(values[[1, 1, 2]], model, rate_hz=10).probabilities
    values[0] = np.nan
    path = write_traces(tmp_path / "run.csv", values[is_absent:], regions[is_absent:])
    found = mvgcnn.score(path, model, fill_missing=True)
    np.testing.assert_allclose(found.probabilities, expected, atol=1e-6)
    assert "1 of the model's 3 regions, so others stand in: R-V1 for L-V1" in found.warnings[0]
    for command in ("score", "explain"):
        words = command, path, "--model", tmp_path / "model.pt", "--out", tmp_path / command
        if is_absent:
            assert_refused(cli(*words), "L-V1", "--fill-missing")
        else:
            assert any("--fill-missing" in text for text in mvgcnn.score(path, model).notices)
        assert "R-V1 for L-V1" in cli(*words, "--fill-missing").err


def test_unrelated_names_are_not_filled():
    table = pd.DataFrame({"L-V1": noise(100), "pupil": noise(100, seed=1)})
    with pytest.raises(InputError, match="nothing can stand in for L-M1"):
        mvgcnn.score(table, small_model(("L-V1", "L-M1")), rate_hz=10, fill_missing=True)


@pytest.mark.draws
def test_the_anaesthetised_mouse_from_the_refusal_to_its_warnings(
    cli, shared, checkpoint, tmp_path
):
    movie, rig = shared / "data/anesthesia-movie", tmp_path / "mouse.yaml"
    rig.write_text(LANDMARKS)
    score = "score", movie, "--rig", rig, "--model", checkpoint, "--out", tmp_path / "out"
    mask = np.ones((100, 100), bool)
    mask[49:60] = False  # the sagittal sinus
    mask[:, :12] = False
    Image.fromarray(mask).save(tmp_path / "mask.png")
    without_sinus = "--mask", tmp_path / "mask.png"
    assert_refused(cli(*score, *without_sinus), "L-Cingulate", "inspect MOVIE --rig RIG --picture")
    atlas, picture = checkpoint.with_name("atlas.mat"), tmp_path / "check.png"
    shown = cli(
        "inspect", movie, "--rig", rig, "--atlas", atlas, *without_sinus, "--picture", picture
    )
    assert "under the mask: L-Cingulate, R-Cingulate" in shown.out and picture.stat().st_size
    assert "L-M2 for L-Cingulate" in cli(*score, *without_sinus, "--fill-missing").err

    assert cli(*score, "--fill-missing", "--overwrite").status == 0
    summary = read_json(tmp_path / "out/summary.json")
    warnings = " ".join(summary["warnings"])
    assert "rig has no haemodynamic correction, which" in warnings and "near a tie" in warnings
    assert summary["rig"] == str(rig)
    assert "without motion correction, haemodynamic correction" in summary["rig_steps"]
    assert summary["rig_steps"] in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.fixture
def raw(tmp_path):
    tifffile.imwrite(tmp_path / "raw.tif", small_movie(), photometric="minisblack")
    return tmp_path / "raw.tif"


RIG = {"channels": 2, "reference": 1, "dark": DARK, "rate_hz": 10, "atlas": "grid:2x2"}


def test_only_a_step_that_training_had_is_missed_also_after_preprocessing(raw, tmp_path):
    model = small_model("abcd", rig_steps=("haemodynamic correction", "detrending"))

    def missed(recording, **options):
        found = mvgcnn.score(recording, model, by_position=True, **options).warnings
        return [text.split("its rig has ")[1].split(",")[0] for text in found if "its rig" in text]

    assert missed(raw, rig=RIG | {"gsr": False}) == []
    assert missed(raw, rig=RIG | {"correction": "none"}) == ["no haemodynamic correction"]
    mvgcnn.preprocess(raw, rig=RIG, detrend=False, out=tmp_path / "traces.h5")
    assert missed(tmp_path / "traces.h5") == ["no detrending"]


def test_a_model_remembers_the_steps_and_the_movie_however_it_is_aligned(raw, tmp_path):
    (tmp_path / "rig.yaml").write_text("channels: 2\nreference: 1\nrate_hz: 10\ngsr: false\n")
    labels = {"onset_s": range(20), "duration_s": 1, "state": ["wake", "nrem"] * 10}
    pd.DataFrame(labels).to_csv(tmp_path / "raw_scoring.csv", index=False)
    (tmp_path / "cohort.csv").write_text("recording,subject,rig\nraw.tif,a,rig.yaml\n")
    data = "data=manifest", f"data.path={tmp_path / 'cohort.csv'}", "data.atlas=grid:2x2"
    model = mvgcnn.train([*data, "model=bandpower"], tmp_path / "run").model
    assert model.spec.rig_steps == (
        "detrending",
        "haemodynamic correction",
        "log ratio",
        "smoothing",
    )
    assert mvgcnn.score(raw, model, rig=RIG).table.trained_on.sum() == 16


@pytest.mark.parametrize(
    ("options", "right_is"),
    [
        ({"suture": (8, 2), "lambda_": (8, 15)}, (1, 0)),
        ({"suture": (8, 2), "lambda_": (8, 15), "flip": True}, (-1, 0)),
        ({"suture": (2, 8), "lambda_": (15, 8)}, (0, 1)),
        ({}, (1, 0)),
    ],
    ids=["upright", "mirrored", "facing left", "not registered"],
)
def test_l_and_r_lie_where_the_registration_puts_them(raw, options, right_is):
    traces = mvgcnn.preprocess(raw, "grid:1x2", rig=RIG, **options)
    texts = {text.get_text(): text.get_position() for text in checks_figure(traces).axes[0].texts}
    assert tuple(np.sign(np.subtract(texts["R"], texts["L"]).round(6))) == right_is
    assert ("L and R are assumed" in texts) == (not options)
    # The atlas's high columns are the right side. Rows count downwards, and positions upwards.
    left, right = (np.argwhere(traces.checks.labels == at).mean(axis=0) for at in (0, 1))
    assert np.dot((right - left)[::-1] * (1, -1), right_is) > 4
