"""The blind check, from the page to corrected.csv and the reports."""

import re

import numpy as np
import pandas as pd
import pytest
import torch
from playwright.sync_api import expect
from sklearn.metrics import cohen_kappa_score

import mvgcnn
from mvgcnn.models import Amplitude
from mvgcnn.web import ReviewPage
from tests.builders import noise, read_json, small_model, train, write_traces
from tests.web.pages import by_person, label, press, press_and_save


@pytest.fixture
def out(tmp_path):
    """Sixty epochs, of which the model calls the loud ones NREM."""
    model = small_model(network="bandpower", amplitude=Amplitude(1, 0.5, 5))
    model.network.dense.weight.data = torch.tensor([[0.0], [1], [0]]).expand_as(
        model.network.dense.weight
    )
    model.network.dense.bias.data = torch.tensor([0.0, 0, -50])
    model.save(tmp_path / "model.pt")
    write_traces(tmp_path / "night.csv", noise(2, 1200) * np.repeat(np.resize([0.7, 4], 60), 20))
    hypnogram = mvgcnn.score(tmp_path / "night.csv", tmp_path / "model.pt")
    assert hypnogram.labels.tolist() == ["wake", "nrem"] * 30
    hypnogram.write_report(tmp_path / "out")
    return tmp_path / "out"


def label_blind(page, states):
    edits = [
        {"number": at, "recording": "night.csv", "onset_s": 2 * at, "duration_s": 2}
        | {"before": [], "after": [[2 * at, 2, state, state]]}
        for at, state in sorted(states.items())
    ]
    assert page.save(f"blind {states}", "", edits)["refused"] == []


def blind_states(folder):
    rows = pd.read_csv(folder / "corrected.csv").dropna(subset="blind_state")
    return dict(zip((rows.onset_s // 2).astype(int), rows.blind_state, strict=True))


def test_a_round_hides_the_model_and_ends_with_its_verdict(visit, out):
    tab = visit(ReviewPage(out))
    press(tab, "b")
    expect(tab.locator("#epoch")).to_have_text("Blind check: epoch 1 of 30")
    for hidden in ("#overview", "#hour", "#confirm", "#statistics", "#doubt"):
        expect(tab.locator(hidden)).to_be_hidden()
    assert not any(word in tab.locator("aside").inner_text() for word in ("Model", "0.", "Doubt"))
    expect(tab.locator("#detail")).to_have_attribute("aria-busy", "false")
    top_rows = """() => {
        const canvas = document.getElementById("detail");
        return [...canvas.getContext("2d").getImageData(0, 0, canvas.width, 40).data];
    }"""
    colours = {*map(tuple, np.reshape(tab.evaluate(top_rows), (-1, 4))[:, :3])}
    assert not colours & {(230, 159, 0), (0, 114, 178), (0, 158, 115)}  # those of the states
    press(tab, "Enter ArrowRight d g s u")
    expect(tab.locator("#hint")).to_contain_text("off during the blind check")
    assert not (out / "corrected.csv").exists()

    press_and_save(tab, "r u " + "w n " * 15)
    given, called = blind_states(out), pd.read_csv(out / "hypnogram.csv").state
    assert sorted(given.values()) == ["nrem"] * 15 + ["wake"] * 15
    assert list(given) != list(range(30))
    kappa = cohen_kappa_score([*given.values()], called[[*given]])
    shown = re.search(r"kappa (\S+) \(95% interval", tab.locator("#blind-verdict").inner_text())
    assert float(shown[1]) == pytest.approx(kappa, abs=0.0051)

    # A later change of mind does not change what was said blind.
    first = min(given)
    press_and_save(tab, "Escape Home " + "ArrowRight " * first + "r")
    assert (2 * first, 2, "rem") in by_person(out) and blind_states(out) == given
    press_and_save(tab, "b " + "w " * 30)
    assert len(blind_states(out)) == 60


def test_each_report_counts_the_blind_labels_alone(cli, out):
    page, called = ReviewPage(out), pd.read_csv(out / "hypnogram.csv").state
    label(page, {50: "rem", 51: "rem"})
    assert "blind_state" not in pd.read_csv(out / "corrected.csv")
    assert page.statistics(0)["blindCheck"] is None
    given = {at: "nrem" if at % 3 else "wake" for at in range(24)}
    label_blind(page, given | {49: "artifact"})
    expected = page.statistics(0)["blindCheck"]
    assert expected["epochs"] == 24
    assert expected["accuracy"] == np.mean(called[[*given]] == [*given.values()])

    score = "score", out.parent / "night.csv", "--model", out.parent / "model.pt"
    commands = {
        out: (*score, "--overwrite"),
        out.parent / "compared": (*score, "--scoring", out / "corrected.csv"),
        out.parent / "stats": ("stats", out / "corrected.csv"),
    }
    for folder, words in commands.items():
        assert expected["verdict"] in cli(*words, "--out", folder).out
        summary = read_json(folder / "summary.json")
        assert summary["blind_check"] == expected
        assert any("blind check the model reached" in text for text in summary["warnings"])
        assert expected["verdict"] in (folder / "report.html").read_text(encoding="utf-8")
    assert blind_states(out) == given | {49: "artifact"}


def test_labels_that_the_model_was_tuned_on_do_not_count(out):
    page = ReviewPage(out)
    label_blind(page, {at: "nrem" if at % 4 else "wake" for at in range(24)})
    settings = page.statistics(0)["fineTuning"]["command"].split()[2:-1]
    train(out / "tuned", *settings)
    again = mvgcnn.score(out.parent / "night.csv", out / "tuned")
    check = again.write_report(out, overwrite=True)["blind_check"]
    assert (check["epochs"], check["trained_on"]) == (0, 24) and "kappa" not in check["verdict"]
    page = ReviewPage(out)
    assert np.flatnonzero(page.hypnogram()["trainedOn"]).tolist() == list(range(24))
    label_blind(page, {30: "wake", 40: "nrem"})
    assert page.statistics(0)["blindCheck"]["epochs"] == 2


def test_tuning_starts_from_the_model_as_it_scored_with_its_gain(out):
    recording, model = out.parent / "night.csv", out.parent / "model.pt"
    assert set(mvgcnn.score(recording, model, gain=0.05).labels) == {"wake"}
    mvgcnn.score(recording, model, gain=0.05).write_report(out, overwrite=True)
    page = ReviewPage(out)
    label_blind(page, {at: "nrem" if at % 2 else "wake" for at in range(24)})
    offer = page.statistics(0)["fineTuning"]
    metrics = train(out / "tuned", *offer["command"].split()[2:-1])
    assert metrics["change"]["before"] == 0 and metrics["change"]["after"] > 0.9
    assert "--gain 1" in offer["scoreAgain"]
    assert mvgcnn.score(recording, out / "tuned", gain=1).labels.tolist() == ["wake", "nrem"] * 30


def test_a_recording_from_memory_is_scored_again_beside_blind_labels(out):
    label_blind(ReviewPage(out), {0: "wake"})
    traces = mvgcnn.read_traces(out.parent / "night.csv")
    summary = mvgcnn.score(traces, out.parent / "model.pt").write_report(out, overwrite=True)
    assert summary["blind_check"]["accuracy"] == 1
