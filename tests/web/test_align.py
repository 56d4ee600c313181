"""The alignment page, and the rig files that it writes."""

import base64

import numpy as np
import pytest
import tifffile
from PIL import Image
from playwright.sync_api import expect

import mvgcnn
from mvgcnn.imaging import (
    Registration,
    automatic_mask,
    channel_means,
    likely_channels,
    load_rig,
    write_rig,
)
from mvgcnn.io import ReadOptions, open_untimed
from mvgcnn.web import opened_for_alignment
from tests.builders import ROOT, assert_refused, noise, small_model
from tests.web.pages import colour_at, command, drag, press

HEIGHT, WIDTH = 60, 80
BRAIN = np.hypot(*np.ogrid[-30:30, -40:40]) < 26


@pytest.fixture
def raw(tmp_path):
    """Two interleaved channels, the second the brighter, after a dark start."""
    frames = 50 + BRAIN * np.tile([400, 1000], 60)[:, None, None] + 3 * noise(120, HEIGHT, WIDTH)
    frames[:6] = 50
    tifffile.imwrite(tmp_path / "raw.tif", frames.astype(np.uint16))
    return tmp_path / "raw.tif"


def on_screen(tab, x, y, shape=(HEIGHT, WIDTH), within=False):
    """Where a point of the picture, counted from 1, is in the window or `within` its canvas."""
    box = tab.locator("#frame").bounding_box() | ({"x": 0, "y": 0} if within else {})
    zoom = min((box["width"] - 16) / shape[1], (box["height"] - 16) / shape[0])
    return (
        box["x"] + box["width"] / 2 + zoom * (x - (shape[1] + 1) / 2),
        box["y"] + box["height"] / 2 + zoom * (y - (shape[0] + 1) / 2),
    )


def save(tab):
    tab.click("#save")
    expect(tab.locator("#dialog")).to_contain_text("mvgcnn score")
    text = tab.locator("#dialog").inner_text()
    press(tab, "Escape")
    return text


def test_from_clicks_to_a_hypnogram(cli, visit, raw, tmp_path):
    out = tmp_path / "rigs/mouse1.yaml"
    with command("align", raw, "--out", out, "--atlas", "grid:1x2") as (_, address):
        tab = visit(address)
        expect(tab.locator(".channel")).to_have_count(2)
        tab.locator(".channel").nth(1).get_by_label("Calcium").check()
        tab.locator(".channel").nth(0).get_by_label("Reference").check()
        tab.select_option("#correction", "regression")
        tab.fill("#rate", "10")
        tab.mouse.click(*on_screen(tab, 40, 12))
        tab.click("#save")
        expect(tab.locator("#alert")).to_contain_text("Click lambda too")
        tab.click("#alert button")
        tab.mouse.click(*on_screen(tab, 30, 40))
        drag(tab, on_screen(tab, 30, 40), on_screen(tab, 41, 50))
        press(tab, "ArrowRight e")
        drag(tab, on_screen(tab, 25, 25), on_screen(tab, 25, 35))
        drag(tab, on_screen(tab, 55, 25), on_screen(tab, 55, 35))
        press(tab, "u b")
        tab.mouse.click(*on_screen(tab, 66, 30))
        save(tab)
    rig, mask = load_rig(out), np.asarray(Image.open(out.with_name("mouse1_mask.png"))) > 0
    assert (rig.channels, rig.used_channels, rig.correction_method, rig.rate_hz) == (
        2,
        [1, 0],
        "regression",
        10,
    )
    assert np.allclose(rig.landmarks, [(40, 12), (42, 50)], atol=0.21) and not rig.flip
    assert not mask[24:35, 24].any() and mask[24:35, 54].all() and mask[29, 66] > BRAIN[29, 66]
    assert 20 < (mask != BRAIN).sum() < 100
    small_model().save(tmp_path / "model.pt")
    given = "--model", tmp_path, "--by-position", "--out", tmp_path / "results"
    assert cli("score", raw, "--rig", out, *given).status == 0


@pytest.mark.parametrize("flip", [False, True])
def test_the_atlas_is_drawn_where_it_is_used(visit, raw, tmp_path, flip):
    labels = np.zeros((128, 128), np.uint8)
    labels[30:90, 10:50] = 1  # on the left only
    Image.fromarray(labels).save(tmp_path / "atlas.png")
    with opened_for_alignment(raw, tmp_path / "m.yaml", atlas=tmp_path / "atlas.png") as page:
        tab = visit(page)
        press(tab, "f" * flip)
        for point in ((44, 10), (36, 52)):
            tab.mouse.click(*on_screen(tab, *point))
        save(tab)
        rig = load_rig(tmp_path / "m.yaml")
        assert rig.flip == flip and rig.suture == pytest.approx((37 if flip else 44, 10), abs=0.21)
        used = Registration(*rig.landmarks, BRAIN, flip).labels_in_frame(labels, BRAIN.shape)[
            :, :: -1 if flip else 1
        ]
        script = """([y, width]) => [...document.getElementById("frame").getContext("2d")
            .getImageData(0, y, width, 1).data]"""
        row = np.reshape(
            tab.evaluate(script, [on_screen(tab, 0, 28, within=True)[1], 820]), (-1, 4)
        )
        drawn = np.flatnonzero(row[:, 0] - row[:, 2] > 40)
        edges = np.flatnonzero(used[27] == 1)[[0, -1]] + [0.5, 1.5]
        assert drawn[[0, -1]] == pytest.approx(on_screen(tab, edges, 0, within=True)[0], abs=7)


def test_contrast_and_channels_change_the_picture(visit, raw, tmp_path):
    with opened_for_alignment(raw, tmp_path / "m.yaml") as page:
        tab = visit(page)
        expect(tab.locator("#notices")).to_contain_text("Only the atlas's frame is drawn")
        expect(tab.locator(".channel").nth(1)).to_contain_text("Channel 1, mean 4")
        middle = on_screen(tab, 40, 30, within=True)
        assert colour_at(tab, "frame", *middle)[0] > 240
        tab.locator("#black").fill("1")
        assert colour_at(tab, "frame", *middle) == (0, 0, 0)
        tab.select_option("#channels", "3")
        expect(tab.locator(".channel")).to_have_count(3)
        assert "states no rate" in save(tab)


def test_a_real_movie(visit, shared, tmp_path):
    folder, out = shared / "data/micro-manager", tmp_path / "mouse1.yaml"
    given = {"atlas": shared / "data/mvg-cnn/atlas.mat", "dark": folder / "dark.tif"}
    with opened_for_alignment(folder / "Default", out, **given) as page:
        tab = visit(page)
        tab.locator(".channel").nth(1).get_by_label("Reference").check()
        for point in ((250, 60), (250, 400)):
            tab.mouse.click(*on_screen(tab, *point, (512, 512)))
        assert "No pixel" not in save(tab)
    traces = mvgcnn.preprocess(folder / "Default", rig=out)
    assert traces.values.shape == (36, 8) and np.isfinite(traces.values).all()


def test_a_flipped_mirror_image_gives_the_same_traces(tmp_path):
    frames, mask = 1000 + 10 * noise(30, HEIGHT, WIDTH), BRAIN & (noise(HEIGHT, WIDTH) < 1)
    found = []
    for step, flip in ((1, False), (-1, True), (-1, False)):
        np.save(tmp_path / "raw.npy", frames[..., ::step])
        np.save(tmp_path / "mask.npy", mask[:, ::step])
        suture, lambda_ = ((x if step > 0 else WIDTH + 1 - x, y) for x, y in ((44, 10), (37, 50)))
        options = {
            "suture": suture,
            "lambda_": lambda_,
            "mask": tmp_path / "mask.npy",
            "axes": "tyx",
        }
        found.append(
            mvgcnn.preprocess(tmp_path / "raw.npy", "grid:2x2", flip=flip, **options).values
        )
    assert np.allclose(found[1], found[0], atol=1e-6) and not np.allclose(
        found[2], found[0], atol=1e-4
    )


def test_the_preview_skips_a_dark_start(raw):
    with open_untimed(raw, ReadOptions(prefers_movie=True)) as recording:
        means, count = channel_means(recording.content, 2), likely_channels(recording.content)
    assert count == 2 and means[:, BRAIN].mean(axis=1) == pytest.approx([450, 1050], abs=1)
    assert (automatic_mask(means[0]) != BRAIN).sum() < 10


@pytest.mark.parametrize("name", ["four_channels", "blue_violet"])
def test_a_rig_is_written_as_it_is_read(tmp_path, name):
    np.save(dark := tmp_path / "dünkel: #1.npy", np.zeros((4, 4)))
    more = {"dark": dark, "suture": "3,4", "lambda_": "3.5,9", "flip": True, "variable": "010"}
    rig = load_rig(ROOT / f"mvgcnn/rigs/{name}.yaml", wavelengths={1: 523}, sigma=1e-5, **more)
    write_rig(tmp_path / "rig.yaml", rig, "A\ncomment")
    assert load_rig(tmp_path / "rig.yaml").key == rig.key


def test_bad_input_is_refused(cli, raw, tmp_path):
    np.save(tmp_path / "traces.npy", noise(2, 300))
    assert_refused(cli("align", tmp_path / "traces.npy", "--out", tmp_path / "m.yaml"), "traces")
    assert_refused(cli("align", raw, "--out", tmp_path / "m.png"), ".yaml")
    (tmp_path / "m.yaml").write_text("channels: 2")
    assert_refused(cli("align", raw, "--out", tmp_path / "m.yaml"), "--overwrite")


def test_empty_regions_are_named_while_one_paints(visit, raw, tmp_path):
    settings = {"atlas": "grid:3x1", "suture": "40,20", "lambda_": "40,42"}
    with opened_for_alignment(raw, tmp_path / "rig.yaml", **settings) as page:
        tab = visit(page)
        expect(tab.locator("#empty")).to_be_hidden()
        press(tab, "e")
        tab.locator("#brush").fill("70")
        tab.mouse.move(*on_screen(tab, 20, 19))
        tab.mouse.down()
        tab.mouse.move(*on_screen(tab, 60, 19), steps=4)
        expect(tab.locator("#empty")).to_have_text("1 empty, shown in red: row1_col1")
        red, green, blue = colour_at(tab, "frame", *on_screen(tab, 32, 19, within=True))
        assert red > max(green, blue) + 40
        tab.mouse.up()
        assert "--fill-missing" in save(tab)
        tab.click("#undo")
        expect(tab.locator("#empty")).to_be_hidden()


def test_landmarks_on_one_point_are_not_saved_although_there_is_no_atlas(raw, tmp_path):
    with opened_for_alignment(raw, tmp_path / "rig.yaml") as page:
        start = page.start()
        assert start["atlas"] is None
        settings = start["settings"] | {"suture": [40, 20], "lambda": [40, 20]}
        with pytest.raises(mvgcnn.InputError, match="two different points"):
            page.save(settings, base64.b64encode(BRAIN.tobytes()).decode())
    assert not (tmp_path / "rig.yaml").exists()
