import numpy as np
import pandas as pd
import pytest
import scipy.io

import mvgcnn
from mvgcnn.data import DataSettings
from mvgcnn.data.simulated import simulated_cohort
from mvgcnn.storage import write_new_mat
from tests.builders import assert_refused, noise, python, read_json, small_model, write_traces

VALUES = noise(2, 200)


@pytest.fixture
def model(tmp_path):
    small_model().save(tmp_path / "model.pt")
    return tmp_path / "model.pt"


@pytest.mark.parametrize("run", ["run-v7.mat", "run-v73.mat"])
def test_the_reference_runs(cli, shared, checkpoint, reference, tmp_path, run):
    outcome = cli(
        "score",
        shared / "reference" / run,
        "--model",
        checkpoint,
        "--smooth=hmm",
        "--export=bids",
        "--export=mat",
        "--out",
        tmp_path,
    )
    assert (outcome.status, outcome.err) == (0, "")
    table = pd.read_csv(tmp_path / "hypnogram.csv")
    np.testing.assert_allclose(
        table[["p_wake", "p_nrem", "p_rem"]], reference["probabilities"], atol=1e-4
    )
    assert list(table)[:6] == ["recording", "epoch", "onset_s", "duration_s", "state", "confidence"]
    assert table.manual.tolist() == ["wake", "nrem", "artifact", "rem", "nrem", "wake"]
    assert read_json(tmp_path / "summary.json")["agreement"]["epochs"] == 5
    assert (tmp_path / "hypnogram.mat").is_file() and len(
        list(tmp_path.glob("bids/*_events.*"))
    ) == 2


def cut_run(path, shared):
    path.write_bytes((shared / "reference/run-v73.mat").read_bytes()[:5_000_000])


def masked_run(path, shared):
    labels = scipy.io.loadmat(shared / "data/mvg-cnn/atlas.mat")["AtlasSeeds"]
    write_new_mat(path, {"data": noise(128, 128, 168), "xform_mask": (labels != 17) * 1.0}, False)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (cut_run, "cut short"),
        (lambda path, _: path.write_text("<html>Not found</html>"), "not a MAT file"),
        (
            lambda path, _: write_new_mat(
                path, {"data": noise(9, 8, 168, 2), "xform_mask": np.ones((9, 8))}
            ),
            "is 128 x 128",
        ),
        (masked_run, "no pixels lie under the mask in L-V1"),
        (
            lambda path, _: scipy.io.savemat(path, {"x": noise(5, 400), "fs": 16.8}),
            "the model expects 36",
        ),
        (lambda *_: None, "no such file"),
    ],
)
def test_bad_input_gets_one_message_and_no_result(cli, shared, checkpoint, tmp_path, write, cause):
    write(tmp_path / "bad.mat", shared)
    outcome = cli("score", tmp_path / "bad.mat", "--model", checkpoint, "--out", tmp_path / "out")
    assert_refused(outcome, "bad.mat", cause)
    assert not (tmp_path / "out").exists()


def test_the_simulators_atlas_is_never_used_for_a_real_recording(tmp_path, model):
    atlas = simulated_cohort("sleep", DataSettings(mice=1, runs=1, epochs=1)) / "atlas.mat"
    np.save(tmp_path / "real.npy", noise(50, 16, 14))
    with pytest.raises(mvgcnn.InputError, match="schematic"):
        mvgcnn.score(tmp_path / "real.npy", model, atlas)


def test_columns_are_matched_by_name(tmp_path, model):
    expected = small_model().predict_proba(VALUES.reshape(2, 10, 20).swapaxes(0, 1))
    path = write_traces(
        tmp_path / "x.csv", np.stack([VALUES[1], noise(200), VALUES[0]]), (" B", "emg", "A")
    )
    np.testing.assert_allclose(mvgcnn.score(path, model).probabilities, expected, atol=1e-6)
    write_traces(path, VALUES, ("one", "two"))
    with pytest.raises(mvgcnn.InputError, match=r"lacks regions .* a, b"):
        mvgcnn.score(path, model)
    np.testing.assert_allclose(
        mvgcnn.score(path, model, by_position=True).probabilities, expected, atol=1e-6
    )


def test_what_is_assumed_or_left_out_is_said(tmp_path, model):
    values = noise(2, 105)
    values[0, 25], values[1, 60:80] = np.nan, 1
    np.save(tmp_path / "x.npy", values)
    (tmp_path / "s.txt").write_text("W\nW\nN\nR\n")
    hypnogram = mvgcnn.score(tmp_path / "x.npy", model, scoring=tmp_path / "s.txt", smooth="hmm")
    assert hypnogram.table.reason.tolist() == [
        "",
        "NaN or infinite frames: channel_1",
        "",
        "flat: channel_2",
        "",
    ]
    assert (hypnogram.labels == "unscored").tolist() == [False, True, False, True, False]
    assert hypnogram.manual.tolist() == ["wake", "wake", "nrem", "rem", "unscored"]
    for words in (
        "model's order",
        "states no rate",
        "partial epoch",
        "2 of 5 epochs",
        "1 epoch short",
    ):
        assert any(words in text for text in hypnogram.notices), words


def test_a_batch_finishes_around_a_bad_file(cli, tmp_path, model):
    for name, length in (("m1/run10", 20), ("m1/run2", 200), ("m2/run2", 60)):
        write_traces(tmp_path / f"in/{name}.csv", VALUES[:, :length])
    (tmp_path / "in/m1/run3.csv").write_text("")
    (tmp_path / "in/m1/run2_scoring.txt").write_text("W\n" * 10)
    outcome = cli("score", tmp_path / "in", "--model", model, "--out", tmp_path / "out")
    assert_refused(outcome, "run3.csv: is empty")
    table, summary = (
        pd.read_csv(tmp_path / "out/hypnogram.csv"),
        read_json(tmp_path / "out/summary.json"),
    )
    assert table.recording.unique().tolist() == ["m1/run2.csv", "m1/run10.csv", "m2/run2.csv"]
    assert {name: own["epochs"] for name, own in summary["subjects"].items()} == {"m1": 11, "m2": 3}
    assert (
        "run3.csv" in summary["failed"][0]
        and "run3.csv" in (tmp_path / "out/report.html").read_text()
    )


def test_names_stay_plain_text_and_results_are_kept(cli, tmp_path, model):
    path = write_traces(tmp_path / "=<script>$x^$.csv", np.ones((2, 20)))
    arguments = ("score", path, "--model", model, "--out", tmp_path / "out")
    assert cli(*arguments).status == 0
    page = (tmp_path / "out/report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and 'src="http' not in page
    assert (tmp_path / "out/hypnogram.csv").read_text().splitlines()[1].startswith("'=<script>")
    assert_refused(cli(*arguments), "--overwrite")
    assert cli(*arguments, "--overwrite").status == 0


def test_explain_writes_arrays_and_figures(cli, shared, checkpoint, reference, tmp_path):
    assert (
        cli(
            "explain",
            shared / "reference/run-v73.mat",
            "--model",
            checkpoint,
            "--per-state=1",
            "--out",
            tmp_path,
        ).status
        == 0
    )
    arrays = np.load(tmp_path / "gradcam.npz")
    assert sorted(arrays["state"]) == ["nrem", "rem", "wake"]
    expected = mvgcnn.load_model(checkpoint).gradcam(
        reference["traces"][arrays["epoch"][:1]], arrays["state"][0]
    )
    np.testing.assert_allclose(arrays["gradcam"][:1], expected, atol=1e-4)
    by_lag = pd.read_csv(tmp_path / "attention_by_lag.csv")[arrays["state"][0]]
    assert by_lag[5] == pytest.approx(
        (expected[0].diagonal(5) + expected[0].diagonal(-5)).mean() / 2, abs=1e-4
    )
    assert pd.read_csv(tmp_path / "region_importance.csv").shape == (36, 4)
    for name in ("gradcam", "attention_by_lag", "region_importance", "epoch"):
        assert {path.suffix for path in tmp_path.glob(f"{name}.*")} >= {".png", ".svg", ".pdf"}


@pytest.mark.draws
def test_inspect(cli, shared, checkpoint, tmp_path):
    atlas = checkpoint.with_name("atlas.mat")
    outcome = cli(
        "inspect",
        shared / "reference/run-v73.mat",
        "--atlas",
        atlas,
        "--picture",
        tmp_path / "p.png",
    )
    assert "data as (row, column, frame, epoch)" in outcome.out and "36 regions" in outcome.out
    assert (tmp_path / "p.png").is_file()
    outcome = cli("inspect", shared / "data/parcel-traces/data_animal1.mat")
    assert outcome.status == 0 and "x (48 x 4000)" in outcome.out and "--variable" in outcome.out
    assert "epochs of 2 s" in cli("inspect", shared / "data/parcel-traces/whisking.csv").out
    assert "wake, nrem, rem" in cli("inspect", checkpoint).out


def test_inspect_draws_the_mean_frame(cli, tmp_path, monkeypatch):
    movie, figures = noise(40, 6, 8), []
    np.save(tmp_path / "movie.npy", movie)
    monkeypatch.setattr("mvgcnn.report.save_picture", lambda figure, _: figures.append(figure))
    options = "--rate=10", "--axes=tyx", "--atlas=grid:1x2", "--picture", tmp_path / "p.png"
    shown = cli("inspect", tmp_path / "movie.npy", *options).out
    assert "10 Hz, so 4.0 s" in shown and "2 regions; without pixels under the mask: none" in shown
    np.testing.assert_allclose(figures[0].axes[0].images[0].get_array(), movie.mean(0), atol=1e-6)


def test_help_imports_nothing_slow():
    done = python("-X", "importtime", "-m", "mvgcnn", "--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "torch", "pandas", "hydra"}


def test_a_movie_masked_with_nan_is_scored(tmp_path, model):
    movie = np.repeat(VALUES.T, 3, axis=1)[:, None].repeat(6, axis=1)
    movie[:, 0, 0] = np.nan
    np.save(tmp_path / "movie.npy", movie)
    found = mvgcnn.score(tmp_path / "movie.npy", model, "grid:1x2", by_position=True)
    expected = mvgcnn.score(write_traces(tmp_path / "x.csv", VALUES), model)
    np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-6)


def test_a_stray_file_hides_no_mouse(tmp_path, model):
    for name in ("pilot", "m1/run1", "m2/run1"):
        write_traces(tmp_path / f"study/{name}.csv", VALUES)
    assert mvgcnn.score(tmp_path / "study", model).table.subject.unique().tolist() == [
        "study",
        "m1",
        "m2",
    ]
