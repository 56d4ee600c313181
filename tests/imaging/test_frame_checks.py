import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import mvgcnn
from mvgcnn.imaging import checks_figure
from mvgcnn.io import DROPPED, EXCLUDED, FLASH, FROZEN, MOTION, SATURATED, UNLIT
from tests.builders import small_model
from tests.imaging.raw_mouse import DARK, codes, flagged, likeness, reduced, small_movie
from tests.io.writers import write_ome

FOUR = (3000, 7000, 5000, 5100)  # the last two look much alike


def without(folder, cycles):
    """A table that excludes these cycles."""
    (folder / "out.csv").write_text(
        "onset_s,duration_s\n" + "".join(f"{c / 10},0.1\n" for c in cycles)
    )
    return folder / "out.csv"


def test_a_clean_movie_has_nothing_to_say(tmp_path):
    traces, notes = reduced(tmp_path, small_movie())
    assert (traces.flags, traces.warnings, notes) == (None, (), "")
    assert traces.checks.results["Motion"] == "none"


@pytest.mark.parametrize(
    ("planes", "gain", "flag", "cycles"),
    [
        ([0], 0, UNLIT, [0]),
        ([101, 399], 0.01, UNLIT, [50, 199]),
        (range(60), 0, UNLIT, range(30)),
        (range(80, 400), 0.001, UNLIT, range(40, 200)),
        ([100], 0.6, UNLIT, [50]),
        ([100, 301], 1.5, FLASH, [50, 150]),
        (range(100, 160), 4, FLASH, range(50, 80)),
        (range(10, 400, 20), 1.3, FLASH, range(5, 200, 10)),
    ],
)
def test_bad_frames_stay_out_of_the_others(tmp_path, planes, gain, flag, cycles):
    frames = small_movie()
    clean = reduced(tmp_path, frames, exclude=without(tmp_path, cycles))[0]
    frames[planes] = (frames[planes] - DARK) * gain + DARK
    traces, notes = reduced(tmp_path, frames)
    assert (flagged(traces), flagged(clean)) == ({flag: list(cycles)}, {EXCLUDED: list(cycles)})
    np.testing.assert_allclose(traces.values, clean.values, atol=1e-5)
    assert np.array_equal(traces.times_s, np.arange(200) / 10)
    assert f"{len(cycles)} of 200" in (traces.warnings[0] if len(cycles) > 40 else notes)
    code = {UNLIT: "unlit_frames", FLASH: "flashes"}[flag]
    assert codes(traces) == {code: "warning" if len(cycles) > 40 else "notice"}
    assert codes(clean) == {"frames_excluded": "notice"}


def test_a_spot_of_stimulation_light_is_a_flash_and_a_calcium_transient_is_not(tmp_path):
    frames = small_movie()
    frames[100:104, :4, :4] *= 2
    frames[200:260:2] = frames[200:260:2] * (1 + 0.6 * np.exp(-np.arange(30) / 5))[:, None, None]
    assert flagged(reduced(tmp_path, frames)[0]) == {FLASH: [50, 51]}


@pytest.mark.parametrize(
    ("levels", "dropped"),
    [
        ((3000, 7000), [200]),
        ((3000, 7000), [21, 200, 231, 380]),
        ((3000, 2700), [40, 201]),  # bleaching takes one channel past the other
        ((3000, 7000), [201, 204]),
        (FOUR, [400]),
        (FOUR, [101, 102, 403, 600, 601, 602]),
    ],
)
def test_dropped_frames_do_not_swap_the_channels(tmp_path, levels, dropped):
    frames, count = small_movie(levels), len(levels)
    if levels[1] == 2700:
        frames[1::2, :8] = 0.7 * frames[1::2, :8]
    lost = sorted({plane // count for plane in dropped if plane % count < 2})
    clean = reduced(tmp_path, frames, channels=count, exclude=without(tmp_path, lost))[0]
    traces, notes = reduced(tmp_path, np.delete(frames, dropped, 0), channels=count)
    assert (flagged(traces), traces.warnings) == ({DROPPED: lost}, ())
    assert f"{len(dropped)} of its frames were dropped" in notes
    assert codes(traces) == {"dropped_frames": "notice"}
    np.testing.assert_allclose(traces.values, clean.values, atol=1e-5)


@pytest.mark.parametrize("gain", [0, 20])
def test_a_frame_that_is_dropped_in_the_dark_or_in_a_flash(tmp_path, gain):
    frames = small_movie()
    clean = reduced(tmp_path, frames)[0].values
    frames[200:250] = np.minimum(frames[200:250] * float(gain), 65_535)
    traces = reduced(tmp_path, np.delete(frames, 222, 0))[0]
    assert likeness(traces.values[:, 126:], clean[:, 126:]) > 0.98 and not traces.warnings


def test_a_frame_that_is_dropped_at_the_start(tmp_path):
    frames, kept = small_movie(), np.delete(np.arange(400), 20)
    swapped = reduced(tmp_path, np.delete(frames, 1, 0))[0]
    assert "first frames are in the wrong order" in swapped.warnings[0]
    assert codes(swapped)["first_frames_out_of_order"] == "warning"
    frames[:40] = DARK
    clean = reduced(tmp_path, frames)[0]
    write_ome(tmp_path / "x.ome.tif", frames[kept, None], kept / 20)
    options = {"channels": 2, "reference": 1, "dark": DARK, "gsr": False}
    traces = mvgcnn.preprocess(tmp_path / "x.ome.tif", "grid:2x2", **options)
    np.testing.assert_allclose(traces.values, clean.values, atol=1e-5)


def test_copies_of_a_frame(tmp_path):
    frames, single = small_movie(), small_movie((3000,))
    traces, notes = reduced(tmp_path, np.insert(frames, 200, frames[200], 0))
    assert np.allclose(traces.values, reduced(tmp_path, frames)[0].values) and "copies" in notes
    assert codes(traces)["duplicate_frames"] == "notice"
    single[50:55] = single[49]
    traces = reduced(tmp_path, single, channels=1, reference=None)[0]
    assert flagged(traces) == {FROZEN: list(range(50, 55))}
    assert codes(traces)["frozen_frames"] == "notice"


def test_a_shadow_on_part_of_a_frame(tmp_path):
    frames = small_movie()
    frames[201, 12:] = DARK
    assert flagged(reduced(tmp_path, frames)[0]) == {UNLIT: [100]}


def test_a_signal_that_is_no_light_is_not_checked_as_light(tmp_path):
    frames = small_movie((3000,))
    options = {"channels": 1, "reference": None, "dark": 0, "detrend": False, "log_ratio": False}
    assert (
        reduced(tmp_path, (frames / frames.mean(axis=0) - 1).astype("f4"), **options)[0].flags
        is None
    )


def test_a_picture_that_slips_and_stays_draws_a_warning(tmp_path):
    frames = small_movie(cycles=400, side=32)
    frames[500:] = np.roll(frames[500:], 1, axis=2)
    traces = reduced(tmp_path, frames)[0]
    assert "slips" in traces.warnings[0] and 250 in flagged(traces)[MOTION]
    assert codes(traces)["lasting_shift"] == "warning"


def test_channels_that_look_alike_need_time_stamps(tmp_path):
    frames = small_movie((3000, 3000))
    frames[1::2] = frames[::2] * (1 + 0.001 * np.sin(np.arange(200)))[:, None, None]
    clean = reduced(tmp_path, frames, reference=None, exclude=without(tmp_path, [100, 150, 151]))[0]
    assert "cannot be told apart" in clean.warnings[0]
    kept = np.delete(np.arange(400), [200, 300, 301, 302, 303])
    write_ome(tmp_path / "x.ome.tif", frames[kept, None], kept / 20)
    traces = mvgcnn.preprocess(tmp_path / "x.ome.tif", "grid:2x2", channels=2, dark=DARK, gsr=False)
    assert (traces.rate_hz, traces.frames, traces.warnings) == (10, 200, ())
    np.testing.assert_allclose(traces.values[:, -40:], clean.values[:, -40:], atol=1e-5)


@pytest.mark.parametrize(("levels", "stated"), [((3000, 7000), 1), (FOUR, 2), (FOUR, 3)])
def test_a_wrong_number_of_channels_is_noticed(tmp_path, levels, stated):
    traces = reduced(tmp_path, small_movie(levels), channels=stated, reference=None)[0]
    assert f"as if {len(levels)} channels" in traces.warnings[0]
    assert codes(traces)["channel_count_doubtful"] == "warning"


def test_a_lasting_jump_in_brightness_draws_a_warning(tmp_path):
    frames = small_movie()
    frames[180::2] = 1.5 * frames[180::2]
    assert "at 9.00 s" in reduced(tmp_path, frames)[0].warnings[0]


def test_overflowed_int16_is_repaired(tmp_path):
    frames = small_movie((20_000, 30_000))
    traces, notes = reduced(tmp_path, frames.view(np.int16))
    assert np.array_equal(traces.values, reduced(tmp_path, frames)[0].values) and "int16" in notes
    assert codes(traces)["int16_overflow"] == "notice"


@pytest.mark.parametrize("limit", [4095, 3995, 16_383, 65_520])
def test_saturation(tmp_path, limit):
    traces = reduced(tmp_path, np.minimum(small_movie((0.4 * limit, 0.8 * limit)), limit))[0]
    assert f"limit of {limit:,}" in traces.warnings[0] and len(flagged(traces)[SATURATED]) == 200
    assert codes(traces)["saturation"] == "warning"


def test_motion_is_noticed_and_can_be_corrected(tmp_path):
    frames, shifts = small_movie(side=48), np.zeros((200, 2))
    np.save(tmp_path / "mask.npy", np.pad(np.ones((40, 40)), 4))
    clean = reduced(tmp_path, frames, correction="none", mask=tmp_path / "mask.npy")[0]
    shifts[80:100] = np.random.default_rng(0).uniform(0.5, 2, (20, 2)) * [1, -1]
    for plane in range(160, 200):
        frames[plane] = ndimage.shift(frames[plane], shifts[plane // 2], mode="nearest")
    options = {"correction": "none", "mask": tmp_path / "mask.npy"}
    assert flagged(reduced(tmp_path, frames, **options)[0]) == {MOTION: list(range(80, 100))}
    traces = reduced(tmp_path, frames, motion=True, **options)[0]
    np.testing.assert_allclose(traces.checks.shifts, shifts, atol=0.06)
    assert traces.flags is None and likeness(traces.values, clean.values) > 0.999


@pytest.mark.parametrize("out", [None, "t.csv", "t.h5", "movie.h5"])
def test_flags_and_warnings_reach_the_hypnogram_by_every_way(tmp_path, out):
    frames = small_movie()
    frames[50] = frames[130:136] = frames[250:270] = 0
    frames[:, :2] = DARK + 20
    tifffile.imwrite(tmp_path / "raw.tif", frames)
    rig = {"channels": 2, "reference": 1, "dark": DARK, "rate_hz": 10}
    options = {"atlas": "grid:1x2", "by_position": True}
    direct = hypnogram = mvgcnn.score(tmp_path / "raw.tif", small_model(), rig=rig, **options)
    if out:
        mvgcnn.preprocess(
            tmp_path / "raw.tif",
            None if "movie" in out else "grid:1x2",
            rig=rig,
            out=tmp_path / out,
        )
    for _ in ("from the file", "from the cache"):
        given = {"path": tmp_path / out} if out else {"path": tmp_path / "raw.tif", "rig": rig}
        hypnogram = mvgcnn.score(model=small_model(), **given, **options)
        assert hypnogram.table.doubt[hypnogram.table.doubt != ""].to_dict() == {1: UNLIT, 3: UNLIT}
        assert hypnogram.table.reason[hypnogram.table.reason != ""].to_dict() == {6: UNLIT}
        assert sum("background" in text for text in hypnogram.warnings) == 1
        np.testing.assert_allclose(hypnogram.probabilities, direct.probabilities, atol=1e-3)


def test_intervals_can_be_excluded_from_traces_too(tmp_path):
    (tmp_path / "x.csv").write_text("End (s);Onset (s)\n2,2;2\n9;5,9\n")
    values = np.cumsum(np.random.default_rng(0).normal(size=(2, 120)), axis=1)
    table = mvgcnn.score(values, small_model(), rate_hz=10, exclude=tmp_path / "x.csv").table
    assert table.doubt.tolist() == ["", EXCLUDED, EXCLUDED, "", "", ""]
    assert table.reason.tolist() == ["", "", "", EXCLUDED, EXCLUDED, ""]
    with pytest.raises(mvgcnn.InputError, match="`recording` column"):
        mvgcnn.score([values, values], small_model(), rate_hz=10, exclude=tmp_path / "x.csv")


def case(shared, name, **options):
    return mvgcnn.preprocess(shared / "cases/raw" / name, "grid:2x2", **{"rate_hz": 16.8} | options)


def test_the_cases_of_unlit_and_dropped_frames(shared):
    lit, two = case(shared, "lit.tif"), case(shared, "two_leds.tif", channels=2, reference=1)
    assert (lit.flags, lit.warnings, two.flags, two.warnings) == (None, (), None, ())
    for name in ("dark_start.tif", "zero_first.tif"):
        traces = case(shared, name)
        assert (
            flagged(traces) == {UNLIT: [0]}
            and likeness(traces.values[:, 1:], lit.values[:, 1:]) > 0.999
        )
    traces = case(shared, "two_leds_dropped.tif", channels=2, reference=1)
    assert flagged(traces) == {DROPPED: [168]}
    assert likeness(*(np.delete(one.values, 168, 1) for one in (traces, two))) > 0.999
    headerless = case(shared, "cam_run000_2_6_12_uint16.dat", reference=1)
    assert (headerless.frames, headerless.warnings) == (336, ())


def test_the_cases_of_motion_saturation_and_background(shared):
    still, shaken = (case(shared, f"{name}.npz") for name in ("still", "shaken"))
    assert (still.flags, still.warnings) == (None, ())
    assert (
        set(flagged(shaken)[MOTION]) <= set(range(168, 336)) and len(flagged(shaken)[MOTION]) > 100
    )
    assert likeness(case(shared, "shaken.npz", motion=True).values, still.values) > 0.95
    assert "saturated" in case(shared, "clipped.npz").warnings[0]
    for dark in (0, 100):
        assert "background" in case(shared, "window.npz", dark=dark).warnings[0]
        masked = case(shared, "window.npz", dark=dark, mask="auto")
        expected = np.array(Image.open(shared / "cases/raw/window_mask.png")) > 0
        assert np.array_equal(masked.checks.mask, expected) and not masked.warnings
    assert case(shared, "still.npz", mask="auto").checks.mask.all()


@pytest.mark.parametrize("motion", [False, True])
def test_the_real_movies_are_clean(shared, motion):
    folder = shared / "data/micro-manager"
    two = {"channels": 2, "reference": 1, "dark": folder / "dark.tif"}
    for path, options in ((shared / "data/anesthesia-movie", {"rate_hz": 25}), (folder, two)):
        traces = mvgcnn.preprocess(path, "grid:4x4", mask="auto", motion=motion, **options)
        assert (traces.flags, traces.warnings) == (None, ())
        assert 0.35 < traces.checks.mask.mean() < 0.8


def test_the_check_picture_shows_the_frames_and_their_faults(tmp_path):
    frames = small_movie()
    frames[100:106] = DARK
    traces = reduced(tmp_path, frames, suture=(8, 2), lambda_=(9, 15))[0]
    picture, brightness, shifts = checks_figure(traces).axes
    np.testing.assert_array_equal(picture.images[0].get_array(), traces.checks.mean_frame)
    assert [line.get_xydata().tolist() for line in picture.lines[-2:]] == [[[7, 1]], [[8, 14]]]
    plotted = np.array([line.get_ydata() for line in brightness.lines])
    expected = (frames.mean(axis=(1, 2)) - DARK).reshape(-1, 2).T
    np.testing.assert_allclose(plotted, expected, atol=0.01)
    np.testing.assert_array_equal(shifts.lines[0].get_ydata(), traces.checks.shifts[:, 1])
    [shaded] = brightness.collections[0].get_paths()
    assert shaded.get_extents().intervalx == pytest.approx([5, 5.2])
