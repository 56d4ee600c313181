"""Training with context, and with changed traces."""

import numpy as np
import pandas as pd
import pytest
import torch

import mvgcnn
from mvgcnn.data import make_splits
from mvgcnn.data.epochs import change_of_spread
from mvgcnn.training.config import compose_config, settings_from
from mvgcnn.training.loading import load_data
from tests.builders import (
    noise,
    same_weights,
    train,
    wave,
    write_cohort,
    write_subjects,
    write_traces,
)

SEQUENCE = "model=sequence", "model.options.context=3"
LABELS = ("W" * 12 + "N" * 12) * 10


def test_a_state_that_only_its_neighbours_give_away(tmp_path):
    # REM looks like wake, but follows NREM.
    bouts = np.random.default_rng(0).integers(3, 7, (4, 16, 2))
    labels = ["".join("W" * w + "N" * n + "RR" for w, n in subject) for subject in bouts]
    cohort = write_subjects(
        tmp_path, labels, lambda state, seed: wave(state.replace("R", "W"), seed)
    )
    alone = train(tmp_path / "lag", *cohort, "model=lag", "trainer.max_epochs=4")["test"]
    metrics = train(tmp_path / "run", *cohort, *SEQUENCE, "trainer.max_epochs=12", "model.lr=0.01")
    assert alone["kappa"] < 0.8 and metrics["test"]["kappa"] > 0.95
    predictions = pd.read_csv(tmp_path / "run/predictions.csv")
    hypnogram = mvgcnn.score(tmp_path / predictions.recording[0], tmp_path / "run")
    np.testing.assert_allclose(hypnogram.table.p_rem, predictions.p_rem, atol=1e-5)


@pytest.mark.parametrize(
    ("labels", "more", "margin"),
    [(LABELS, [], 3), (LABELS, ["augment=rig", "split=epoch"], 3), (LABELS[:20], [], 0)],
    ids=["auto", "augmented", "too short for margins"],
)
def test_no_frame_or_label_of_val_or_test_reaches_training(tmp_path, labels, more, margin):
    settings = *write_subjects(tmp_path, [labels], wave), *SEQUENCE, "trainer.max_epochs=1", *more
    metrics = train(tmp_path / "a", *settings)
    assert metrics["split"]["method"] == "block"
    assert any("too few for margins" in text for text in metrics["notices"]) == (not margin)
    tested = pd.read_csv(tmp_path / "a/predictions.csv")
    scored = mvgcnn.score(tmp_path / "m0.csv", tmp_path / "a").table
    np.testing.assert_allclose(scored.p_wake[tested.epoch], tested.p_wake, atol=1e-5)

    # Swapping two frames leaves the baseline, which may come from all of them, as it is.
    epochs = mvgcnn.read_traces(tmp_path / "m0.csv").values.reshape(2, -1, 20).copy()
    epochs[:, tested.epoch, :8] = epochs[:, tested.epoch, 7::-1]
    write_traces(tmp_path / "m0.csv", epochs.reshape(2, -1))
    train(tmp_path / "b", *settings)
    assert same_weights(tmp_path / "a", tmp_path / "b")
    assert not np.allclose(pd.read_csv(tmp_path / "b/predictions.csv").p_wake, tested.p_wake)


def test_unlabelled_epochs_are_context_in_training(tmp_path):
    cohort = write_subjects(
        tmp_path,
        [["W", "artifact", "N", "artifact"] * 6] * 3,
        lambda _, seed: noise(2, 20, seed=seed),
    )
    settings = *cohort, *SEQUENCE, "trainer.max_epochs=1"
    (subject,) = train(tmp_path / "a", *settings)["split"]["subjects"]["train"]
    values = mvgcnn.read_traces(tmp_path / f"{subject}.csv").values.copy()
    values[:, 20:40] = values[:, 39:19:-1]
    write_traces(tmp_path / f"{subject}.csv", values)
    train(tmp_path / "b", *settings)
    assert not same_weights(tmp_path / "a", tmp_path / "b")


def test_a_recording_far_shorter_than_in_training_draws_a_warning(tmp_path):
    cohort = write_subjects(tmp_path, [LABELS[:96]] * 3, wave)
    model = mvgcnn.train([*cohort, *SEQUENCE, "trainer.max_epochs=1"], tmp_path / "run").model
    values = mvgcnn.read_traces(tmp_path / "m0.csv").values
    for frames, is_short in ((20, True), (960, False)):
        found = mvgcnn.score(values[:, :frames], model, rate_hz=10).warnings
        assert any("relative to its own recording" in text for text in found) == is_short


@pytest.mark.parametrize("model", ["paper", "lag", "sequence", "bandpower"])
def test_augmentation_is_seeded_and_changes_training_only(tmp_path, model):
    settings = *write_cohort(tmp_path), f"model={model}", "trainer.max_epochs=1"
    for name, augment in (("a", "rig"), ("b", "rig"), ("plain", "none")):
        train(tmp_path / name, *settings, f"augment={augment}")
    assert same_weights(tmp_path / "a", tmp_path / "b")
    assert not same_weights(tmp_path / "a", tmp_path / "plain")
    predictions = pd.read_csv(tmp_path / "a/predictions.csv")
    hypnogram = mvgcnn.score(tmp_path / predictions.recording[0], tmp_path / "a")
    np.testing.assert_allclose(hypnogram.table.p_wake, predictions.p_wake, atol=1e-5)


def test_an_augmented_model_holds_under_noise(tmp_path):
    def tone(state, seed):
        """Noise is the easy cue to wake, and the frequency the one that holds."""
        cycles, loudness = {"W": (0.1, 0.45), "N": (0.05, 0)}[state]
        phase = 2 * np.pi * cycles * np.arange(20) + 6 * noise(2, 1, seed=seed)
        return np.sin(phase) + loudness * noise(2, 20, seed=seed)

    cohort, kappas = write_subjects(tmp_path, [LABELS[:48]] * 4, tone), []
    values = mvgcnn.read_traces(tmp_path / "m0.csv").values
    values = values + 0.6 * values.std() * noise(*values.shape)
    for name in ("none", "rig"):
        settings = "model=lag", "model.batch_size=16", "trainer.max_epochs=16", f"augment={name}"
        model = mvgcnn.train([*cohort, *settings], tmp_path / name).model
        calls = model.predict_proba(values.reshape(2, -1, 20).swapaxes(0, 1)).argmax(axis=1)
        kappas.append(2 * np.mean(calls == [state == "N" for state in LABELS[:48]]) - 1)
    assert kappas[0] < 0.5 and kappas[1] > 0.8, kappas


@pytest.mark.parametrize(
    ("settings", "decay"),
    [
        ("model=lag augment=rig augment.decay_passes=100", 1 / (0.003 * 100 * 2)),
        ("model=lag augment=rig augment.decay_passes=0", 0.05),
        ("model=paper augment=rig", 0),
    ],
)
def test_augmenting_raises_a_weight_decay(tmp_path, settings, decay):
    train(tmp_path / "run", *write_cohort(tmp_path), *settings.split(), "trainer.max_epochs=1")
    checkpoint = torch.load(tmp_path / "run/checkpoints/last.ckpt", weights_only=True)
    groups = checkpoint["optimizer_states"][0]["param_groups"]
    assert groups[0]["weight_decay"] == pytest.approx(decay)


def test_long_windows_of_the_context_share_no_frame_with_validation_or_test(tmp_path):
    cohort = write_subjects(tmp_path, ["WWWWNNNN" * 5], wave)
    settings = settings_from(compose_config([*cohort, "model=sequence", "epoch.seconds=6"]))
    data = load_data(settings, None)
    (split,) = make_splits(data.cohort.epochs, settings.split, reach=data.reach)
    data.use(split)
    seen = np.flatnonzero(data.dataset.is_for_training)
    held_out = np.flatnonzero(np.isin(split.parts, ["val", "test"]))
    assert set(split.rows("train")) <= set(seen) and np.abs(seen - held_out[:, None]).min() > 2


def test_neighbours_are_as_far_apart_as_in_training(tmp_path):
    settings = *SEQUENCE, "epoch.seconds=1", "trainer.max_epochs=1"
    model = mvgcnn.train([*write_cohort(tmp_path), *settings], tmp_path / "run").model
    table = mvgcnn.score(noise(2, 100), model, rate_hz=10).table
    assert table.onset_s.tolist() == [0, 2, 4, 6, 8]


def test_a_run_begun_before_the_network_had_versions_keeps_its_network(tmp_path):
    settings = [*write_cohort(tmp_path), *SEQUENCE, "trainer.max_epochs=2"]
    earlier = [*settings, "~model.options.version"]
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", *earlier, "callbacks.key._target_=tests.builders.Interrupt")
    train(tmp_path / "broken", *settings)
    train(tmp_path / "whole", *earlier)
    assert same_weights(tmp_path / "broken", tmp_path / "whole")
    assert mvgcnn.load_model(tmp_path / "broken").network.version == 1
    replaced = mvgcnn.train([*settings, "overwrite=true"], tmp_path / "broken")
    assert replaced.model.network.version == 2


@pytest.mark.parametrize("loudness", [0.2, 1, 5])
def test_noise_changes_a_recordings_spread_alike_whichever_epoch_tells(loudness):
    # Relative to its baseline a recording has a spread of 4, which noise of 3 raises to 5.
    before = np.array([16.0 * loudness])
    assert change_of_spread(before, before + 3**2) == pytest.approx(5 / 4)
    assert change_of_spread(before, before / 4) == pytest.approx(1 / 2)
