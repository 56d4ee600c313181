"""Marking bursts with the mouse."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from mvgcnn.analyses.maxclique import Reading
from mvgcnn.core import InputError
from mvgcnn.io import ReadOptions
from mvgcnn.web import PickPage
from mvgcnn.web.server import STATIC, _write_redirect
from tests.builders import noise
from tests.web.pages import command, drag, press, press_and_save

SAMPLES = 20_000


@pytest.fixture
def recording(tmp_path):
    """Four bursts, and a fifth at 17,000 that is too weak to be found."""
    signal = 0.005 * noise(SAMPLES)
    for start, height in zip(range(1000, SAMPLES, 4000), (1, 1, 1.2, 1, 0.2), strict=True):
        signal[start : start + 1000] += height * np.hanning(1000)
    np.save(tmp_path / "nerve.npy", signal)
    return tmp_path / "nerve.npy"


def page_for(recording, given=None):
    return PickPage([recording], recording.with_name("out"), Reading(ReadOptions()), given, None)


def point_at(tab, sample):
    box = tab.locator("#zoom").bounding_box()
    return box["x"] + 32 + (box["width"] - 64) * sample / SAMPLES, box["y"] + 200


def marked(path):
    return pd.read_csv(path)[["start_sample", "stop_sample"]].to_numpy()


def test_add_move_delete_and_analyse(cli, visit, recording, tmp_path):
    found, out = page_for(recording).start()["files"][0]["intervals"], tmp_path / "out"
    with command("analyze", "maxclique", recording, "--pick", "--out", out) as (process, address):
        tab = visit(address)
        expect(tab.locator("#count")).to_have_text("4 burst(s)")
        drag(tab, point_at(tab, 18_000), point_at(tab, 17_000))
        drag(tab, point_at(tab, 1500), point_at(tab, 1900))
        drag(tab, point_at(tab, found[1][1]), point_at(tab, 6500))
        tab.mouse.click(*point_at(tab, 9500))
        press(tab, "Delete")
        tab.mouse.click(*point_at(tab, 13_500))
        press_and_save(tab, "Delete u")
        tab.click("#finish")
        expect(tab.locator("#dialog")).to_contain_text("--intervals")
        assert process.wait(200) == 0 and "4 bursts" in process.stdout.read()
    expected = [np.add(found[0], 400), [found[1][0], 6500], found[3], [17_000, 18_000]]
    assert marked(out / "intervals.csv") == pytest.approx(np.array(expected), abs=40)
    assert np.array_equal(marked(out / "results.csv"), marked(out / "intervals.csv"))
    given = "--intervals", out / "intervals.csv", "--out", out, "--overwrite"
    assert cli("analyze", "maxclique", recording, *given).status == 0
    assert np.array_equal(marked(out / "results.csv"), marked(out / "intervals.csv"))


def test_a_burst_stops_at_its_neighbour_and_a_later_start_goes_on(visit, recording):
    tab = visit(page_for(recording))
    drag(tab, point_at(tab, 3000), point_at(tab, 7000))
    press_and_save(tab, "")
    intervals = page_for(recording).start()["files"][0]["intervals"]
    assert len(intervals) == 5 and intervals[1][1] == intervals[2][0]
    tab.click("#automatic")
    press_and_save(tab, "")
    assert len(marked(recording.with_name("out") / "intervals.csv")) == 4


def test_a_second_tab_cannot_undo_the_first(visit, serve, recording):
    address = serve(page_for(recording))
    first, second = visit(address), visit(address)
    press_and_save(first, "ArrowRight Delete")
    press(second, "ArrowRight ArrowRight Delete")
    expect(second.locator("#alert")).to_contain_text("Another tab")
    assert marked(recording.with_name("out") / "intervals.csv")[0, 0] > 5000


def test_without_automatic_bursts_it_starts_empty(visit, tmp_path):
    np.save(tmp_path / "flat.npy", noise(SAMPLES))
    tab = visit(page_for(tmp_path / "flat.npy"))
    expect(tab.locator("#notices")).to_contain_text("No burst stands out")
    tab.click("#finish")
    expect(tab.locator("#alert")).to_contain_text("No burst is marked")


def test_marks_of_a_file_that_is_left_out_now_are_kept(recording, tmp_path):
    (tmp_path / "out").mkdir()
    text = "file,start_sample,stop_sample\n../nerve.npy,10,500\n../other.npy,10,500\n"
    (tmp_path / "out/intervals.csv").write_text(text)
    assert page_for(recording).start()["files"][0]["intervals"] == [[10, 500]]
    assert (tmp_path / "out/intervals.edited.csv").read_text() == text


def test_a_second_server_cannot_undo_the_first(recording):
    first, second = page_for(recording), page_for(recording)
    first.save(0, [[[10, 500]]], finish=False)
    with pytest.raises(InputError, match="changed elsewhere"):
        second.save(0, [[]], finish=False)


def test_the_private_file_leads_to_the_page(browser, serve, recording, tmp_path):
    tab = browser.new_page()
    tab.goto(_write_redirect(tmp_path, serve(page_for(recording))).as_uri())
    expect(tab.locator("#count")).to_have_text("4 burst(s)")
    tab.close()


def test_an_old_browser_gets_a_sentence(browser, serve, recording):
    tab = browser.new_page()
    tab.add_init_script("delete CanvasRenderingContext2D.prototype.reset")
    tab.goto(serve(page_for(recording)))
    expect(tab.locator("body")).to_have_text(re.compile("^This browser is too old.*later one.$"))
    tab.close()
    for page in STATIC.glob("*/index.html"):
        assert "old-browser.js" in page.read_text()
