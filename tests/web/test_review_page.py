"""The review page in a browser."""

import signal
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import mvgcnn
from mvgcnn.core import StorageError
from mvgcnn.web import EegFiles, ReviewPage
from mvgcnn.web.review import labels
from tests.builders import noise, small_model, train
from tests.web.pages import (
    by_person,
    colour_at,
    command,
    edit_table,
    label,
    press,
    press_and_save,
    scored,
)


@pytest.fixture
def out(tmp_path):
    """Sure of wake, but for NREM in epochs 12 to 14, doubts in 4 and 17, and no 8 and 9."""
    values = noise(2, 400)
    values[:, 160:200] = np.nan
    folder = scored(tmp_path, values)
    sure, path = [at for at in range(20) if at not in (8, 9)], folder / "hypnogram.csv"
    edit_table(path, sure, state="wake", confidence="0.9", p_wake="0.9", p_nrem="0.1", p_rem="0")
    edit_table(path, sure, doubt="")
    edit_table(path, [12, 13, 14], state="nrem", p_wake="0.1", p_nrem="0.9")
    edit_table(path, [4], confidence="0.55", p_wake="0.55", p_nrem="0.45")
    edit_table(path, [17], doubt="motion")
    return folder


def is_at(tab, epoch):
    expect(tab.locator("#epoch")).to_have_text(f"Epoch {epoch}")


def test_keys_label_and_move_on(visit, out):
    tab = visit(ReviewPage(out))
    is_at(tab, 0)
    assert not (out / "corrected.csv").exists()
    press_and_save(tab, "ArrowLeft w n ArrowRight r a Enter Control+a Alt+n")
    is_at(tab, 6)
    expected = [(0, "wake"), (2, "nrem"), (6, "rem"), (8, "artifact"), (10, "wake")]
    assert by_person(out) == [(onset_s, 2, state) for onset_s, state in expected]
    press_and_save(tab, "Home Backspace End n")
    assert by_person(out)[0] == (2, 2, "nrem") and by_person(out)[-1] == (38, 2, "nrem")
    tab.reload()
    expect(tab.locator("#progress")).to_contain_text("labelled 5 of 20 epochs, and changed 4")


def test_jumps_and_the_reasons_for_doubt(visit, out):
    tab = visit(ReviewPage(out))
    for epoch, reason in ((4, "confidence below 0.6"), (8, "Not scored: NaN"), (17, "motion")):
        press(tab, "d")
        is_at(tab, epoch)
        expect(tab.locator("#doubt")).to_contain_text(reason)
    press(tab, "d")
    expect(tab.locator("#hint")).to_contain_text("no later")
    for key, epoch in (("Shift+T", 15), ("Shift+T", 12), ("t", 15), ("Shift+D", 8)):
        press(tab, key)
        is_at(tab, epoch)
    press(tab, "Enter")
    expect(tab.locator("#hint")).to_contain_text("none to confirm")
    press(tab, "Shift+D")
    expect(tab.locator("#probabilities")).to_have_text("Wake0.55NREM0.45REM0.00")


def test_ranges_undo_and_redo(visit, out):
    tab = visit(ReviewPage(out))
    press_and_save(tab, "n ArrowLeft Shift+ArrowRight Shift+ArrowRight r")
    assert by_person(out) == [(0, 2, "rem"), (2, 2, "rem"), (4, 2, "rem")]
    press_and_save(tab, "Control+z")
    assert by_person(out) == [(0, 2, "nrem")]
    press_and_save(tab, "u Shift+U Control+y")
    assert len(by_person(out)) == 3
    press_and_save(tab, "u u m t t t Enter")  # to epoch 12, past the two unscored ones
    assert [onset_s / 2 for onset_s, *_ in by_person(out)] == [*range(8), 10, 11, 12]


def test_digits_serve_other_states_and_names_stay_text(visit, tmp_path):
    name, states = "<img src=x onerror=a()>.csv", ("wake", "<b>kx<b>", "=1+1")
    tab = visit(ReviewPage(scored(tmp_path, name=name, states=states)))
    press_and_save(tab, "1 2 n w s")
    expect(tab.locator("#dialog")).to_contain_text("<b>kx<b>")
    expect(tab.locator("#place")).to_contain_text(name)
    assert tab.locator("img, b").count() == 0
    assert [state for *_, state in by_person(tmp_path / "out")] == ["<b>kx<b>", "'=1+1", "wake"]


def test_unscored_time_looks_like_no_state(visit, out):
    tab = visit(ReviewPage(out))
    width = tab.locator("#overview").bounding_box()["width"] - 134
    wake, unscored = (108 + width * epoch / 20 for epoch in (3, 9))
    assert colour_at(tab, "overview", wake, 8) == (230, 159, 0)
    stripes = {colour_at(tab, "overview", unscored + at, 8) for at in range(6)}
    assert len(stripes) > 1 and all(max(colour) - min(colour) < 20 for colour in stripes)
    tab.locator("#overview").click(position={"x": unscored + 9, "y": 20})
    is_at(tab, 9)


def test_help_gradcam_and_statistics(visit, out):
    tab = visit(ReviewPage(out))
    press(tab, "?")
    expect(tab.locator("#dialog")).to_contain_text("previous doubtful epoch")
    press(tab, "w Escape")  # no label is given behind a dialog
    press_and_save(tab, "r r r n n n s")
    expect(tab.locator("#dialog tr", has_text="0:00:06 (0:00:00)")).to_contain_text("REM")
    expect(tab.locator("#dialog")).to_contain_text("mvgcnn train experiment=finetune")
    press(tab, "Escape")
    (out.parent / "b").mkdir()
    tab = visit(ReviewPage(scored(out.parent / "b")))
    press(tab, "g")
    expect(tab.locator("#map")).to_be_visible()
    press(tab, "ArrowRight")
    expect(tab.locator("#gradcam")).to_be_hidden()


def test_saved_is_shown_only_once_it_is_on_disk(visit, out, monkeypatch):
    write, may_write = labels.write_corrected, threading.Event()
    monkeypatch.setattr(labels, "write_corrected", lambda *a: may_write.wait(60) and write(*a))
    page = ReviewPage(out)
    tab = visit(page)
    press(tab, "n n n")
    is_at(tab, 3)
    expect(tab.locator("#status")).to_have_text("Saving…")
    tab.close()  # with one request under way, and two changes waiting for it
    may_write.set()
    expect(visit(page).locator("#progress")).to_contain_text("labelled 3 of")
    assert len(by_person(out)) == 3


def test_a_full_disk_is_said_and_loses_nothing(visit, out, monkeypatch):
    def full(*_):
        raise StorageError("No space is left.")

    tab = visit(ReviewPage(out))
    with monkeypatch.context() as patch:
        patch.setattr(labels, "write_corrected", full)
        press(tab, "n")
        expect(tab.locator("#status")).to_have_text("1 change NOT saved")
        press(tab, "r")
        expect(tab.locator("#hint")).to_contain_text("No space")
    press_and_save(tab, "")
    assert by_person(out) == [(0, 2, "nrem")]


@pytest.mark.parametrize("servers", [1, 2])
def test_two_tabs_cannot_undo_each_other_in_silence(visit, serve, out, servers):
    addresses = [serve(ReviewPage(out)) for _ in range(servers)]
    first, second = visit(addresses[0]), visit(addresses[-1])
    # The second hears nothing until it has something to say.
    second.evaluate("for (let timer = 0; timer < 100; timer++) clearInterval(timer)")
    press_and_save(first, "n")
    press(second, "r r")
    expect(second.locator("#alert")).to_contain_text("epoch 0 was not made")
    press_and_save(second, "")
    assert by_person(out) == [(0, 2, "nrem"), (2, 2, "rem")]
    press_and_save(second, "Home a")
    expect(first.locator("#alert")).to_contain_text("changed in another tab")
    expect(first.locator("#progress")).to_contain_text("labelled 2 of")
    first.wait_for_timeout(2500)
    press(first, "u")
    expect(first.locator("#alert")).to_contain_text("epoch 0 was not made")
    assert by_person(out) == [(0, 2, "artifact"), (2, 2, "rem")]


def test_scoring_again_under_an_open_page_and_undo_across_moved_epochs(visit, out):
    page = ReviewPage(out)
    label(page, {1: "rem"})
    tab = visit(page)
    other = small_model(epoch_s=3.0, step_s=3.0)
    mvgcnn.score(out.parent / "night.csv", other).write_report(out, overwrite=True)
    expect(tab.locator("#alert")).to_contain_text("Load this page again")
    tab.reload()
    expect(tab.locator("#labels")).to_contain_text("You (in part)REM")
    press_and_save(tab, "n")
    assert by_person(out) == [(0, 3, "nrem"), (3, 1, "rem")]
    press_and_save(tab, "u")
    assert by_person(out) == [(2, 1, "rem"), (3, 1, "rem")]


def test_a_lost_recording_is_named_and_labelling_goes_on(visit, out):
    (out.parent / "night.csv").unlink()
    tab = visit(ReviewPage(out))
    expect(tab.locator("#problem")).to_contain_text("--recording PATH")
    press_and_save(tab, "r")
    assert by_person(out) == [(0, 2, "rem")]


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_server_loses_nothing_and_the_page_says_so(visit, out, ending):
    with command("review", out) as (process, address):
        tab = visit(address)
        press_and_save(tab, "n r")
        process.send_signal(ending)
        assert process.wait(30) == (0 if ending == signal.SIGINT else -ending)
        press(tab, "a")
        expect(tab.locator("#alert")).to_contain_text("server has stopped")
        expect(tab.locator("#status")).not_to_contain_text("Saved")
    assert by_person(out) == [(0, 2, "nrem"), (2, 2, "rem")]


@pytest.mark.parametrize("name", ["miniscope-sleep/mch10/run_01", "mouse-eeg-scored"])
def test_real_recordings(visit, shared, tmp_path, name):
    folder, is_eeg = shared / "data" / name, "eeg" in name
    path, scoring = (
        folder / ("signals.npz" if is_eeg else "dFFnormalized.mat"),
        folder / "scoring.csv",
    )
    options = {} if is_eeg else {"variable": "dataArrayEnv", "axes": "tr", "rate_hz": 10}
    row = {"recording": path, "subject": "m", "scoring": scoring} | options
    pd.DataFrame([row]).to_csv(tmp_path / "cohort.csv", index=False)
    train(tmp_path / "run", "data=manifest", f"data.path={tmp_path}/cohort.csv", "model=bandpower")
    mvgcnn.score(path, tmp_path / "run", scoring=scoring, **options).write_report(tmp_path / "out")
    tab = visit(ReviewPage(tmp_path / "out", eeg=EegFiles([path] * is_eeg)))
    expect(tab.locator("#labels")).to_contain_text("ManualNREM")
    press_and_save(tab, "End w")
    expect(tab.locator("#detail")).to_have_attribute("aria-busy", "false")
    expect(tab.locator("#problem")).to_be_hidden()


def test_the_page_and_the_report_say_where_smoothing_overruled_the_network(visit, tmp_path):
    model = small_model(network="sequence")
    raw = mvgcnn.score(noise(2, 100), model, rate_hz=10)
    wake = np.array([0.9, 0.9, 0.3, 0.9, 0.9])
    table = raw.table.assign(p_wake=wake, p_nrem=1 - wake, p_rem=0.0, confidence=0.9)
    table["state"] = np.where(wake > 0.5, "wake", "nrem")
    summary = replace(raw, table=table).smooth(None, 4).write_report(tmp_path / "out")
    assert summary["changed_by_smoothing"] == 1
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "overruled the network in 1 of 5 epochs: 1 from NREM to Wake" in report
    tab = visit(ReviewPage(tmp_path / "out"))
    expect(tab.locator("#smoothing")).to_be_hidden()
    press(tab, "ArrowRight ArrowRight")
    expect(tab.locator("#labels")).to_contain_text("NetworkNREMSmoothed toWake")
    expect(tab.locator("#smoothing")).to_be_visible()


def test_gradcam_with_only_a_time_axis_is_a_strip_over_its_epoch(visit, tmp_path):
    page = ReviewPage(scored(tmp_path, network="sequence"))
    tab = visit(page)
    press(tab, "ArrowRight ArrowRight g")
    expect(tab.locator("#gradcam-caption")).to_contain_text("strip over the traces")
    expect(tab.locator("#map")).to_be_hidden()
    width, strip = tab.locator("#detail").bounding_box()["width"] - 134, page.gradcam(2)["strip"]
    places = 108 + width * (2 + (np.array([strip.argmin(), strip.argmax()]) + 0.5) / 20) / 5
    lightest, darkest = (colour_at(tab, "detail", x, 40) for x in places)
    assert darkest[1] < 60 < lightest[1]
