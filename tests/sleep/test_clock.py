"""Offsets, clock times, and the light and dark phase."""

import numpy as np
import pandas as pd
import pytest

import mvgcnn
from mvgcnn import InputError
from mvgcnn.data import DataSettings, Request
from mvgcnn.data.cohort import build_cohort
from mvgcnn.data.listing import manifest_sources
from tests.builders import assert_refused, noise, read_json, small_model, write_cohort

STATES = ["wake", "wake", "nrem", "rem", "nrem", "wake"]
LIGHTS = ("--lights-on", "07:00", "--lights-off", "7 pm")


def by_clock(path, first, states=STATES):
    times = pd.Timestamp(first) + pd.to_timedelta(2 * np.arange(len(states)), "s")
    texts = times.strftime("%Y-%m-%d %H:%M:%S" if "-" in first else "%H:%M:%S")
    pd.DataFrame({"time": texts, "state": states}).to_csv(path, index=False)
    return path


def score(**options):
    return mvgcnn.score(noise(2, 120), small_model(), rate_hz=10, **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, STATES),
        ({"scoring_offset_s": 4}, ["unscored"] * 2 + STATES[:4]),
        ({"scoring_offset_s": -2}, [*STATES[1:], "unscored"]),
        ({"start": "23:59:56"}, ["unscored"] * 2 + STATES[:4]),
        ({"start": "23:59:56", "scoring_offset_s": 0}, STATES),
    ],
)
def test_a_scoring_is_placed_by_the_offset_or_the_clock(tmp_path, options, expected):
    path = by_clock(tmp_path / "s.csv", "2024-03-01 00:00:00")
    assert score(scoring=path, **options).manual.tolist() == expected
    if "scoring_offset_s" in options:
        assert score(scoring=STATES, **options).manual.tolist() == expected


def test_a_scoring_that_misses_the_recording_draws_a_warning(tmp_path):
    path = by_clock(tmp_path / "s.csv", "09:00:00")
    assert any("share no time" in text for text in score(scoring=path, start="15:00").warnings)
    assert any("outside" in text for text in score(scoring=path, scoring_offset_s=60).warnings)
    with pytest.raises(InputError, match=r"share no time.*--scoring-offset -86400 "):
        days = (by_clock(tmp_path / f"{day}.csv", f"2024-03-0{day} 09:00:00") for day in "12")
        mvgcnn.read_hypnogram(*days)


def test_a_manifest_gives_each_scoring_its_offset(tmp_path):
    write_cohort(tmp_path, subjects=3)
    manifest = pd.read_csv(tmp_path / "cohort.csv").assign(scoring_offset_s=[8, None, -4])
    manifest.to_csv(tmp_path / "cohort.csv", index=False)
    sources = manifest_sources(tmp_path / "cohort.csv", DataSettings())
    epochs = build_cohort(sources, Request(graph=None)).epochs
    assert epochs[epochs.state == "nrem"].groupby("subject").onset_s.min().tolist() == [16, 8, 4]


def test_two_scorings_are_compared_by_the_clock(shared, tmp_path):
    first, second = (shared / f"cases/scorings/from_090{minute}.csv" for minute in "01")
    for pair in ((first, second), (second, first)):
        found = mvgcnn.read_hypnogram(*pair).agreement()
        assert (found["kappa"], found["epochs"]) == (1, 54)
    pd.read_csv(second).state.to_csv(tmp_path / "list.csv", index=False)
    found = mvgcnn.read_hypnogram(first, tmp_path / "list.csv", scoring_offset_s=60).agreement()
    assert (found["kappa"], found["epochs"]) == (1, 54)


@pytest.mark.draws
def test_a_day_by_phase(shared, cli, tmp_path):
    outcome = cli("stats", shared / "cases/scorings/day.csv", *LIGHTS, "--out", tmp_path / "a")
    assert "Light phase, 12 h: wake 33%, nrem 67%" in outcome.out
    assert cli("stats", tmp_path / "a/hypnogram.csv", *LIGHTS, "--out", tmp_path / "b").status == 0
    for name in "ab":
        phases = read_json(tmp_path / name / "summary.json")["phases"]
        shares = [phases[phase]["states"]["nrem"]["share"] for phase in ("light", "dark")]
        assert shares == pytest.approx([2 / 3, 1 / 3])


def test_a_bout_is_cut_where_the_lights_change(tmp_path, cli):
    (tmp_path / "s.csv").write_text("state,end_s\nwake,3600\nnrem,90000\n")
    assert cli("stats", tmp_path / "s.csv", "--out", tmp_path / "a").out.startswith("2 bouts")
    assert_refused(cli("stats", tmp_path / "s.csv", *LIGHTS, "--out", tmp_path / "b"), "--start")
    # The lights of a reversed cycle are on through midnight.
    found = mvgcnn.read_hypnogram(
        tmp_path / "s.csv", start="18:30", lights_on="19:00", lights_off="05:00"
    )
    hours = {
        phase: [totals["states"][state]["seconds"] / 3600 for state in ("wake", "nrem")]
        for phase, totals in found.statistics()["phases"].items()
    }
    assert hours == {"light": [0.5, 10], "dark": [0.5, 14]}


def test_a_scored_recording_by_phase():
    found = score(start="18:59:56", lights_on="07:00", lights_off="19:00").smooth(min_bout_s=4)
    assert found.table.phase.tolist() == ["light"] * 2 + ["dark"] * 4
    assert found.statistics()["phases"]["dark"]["seconds"] == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "25:00"}, "--start is '25:00'"),
        ({"lights_on": "7"}, "Give both"),
        ({"lights_on": "7", "lights_off": "7:00 am"}, "same time"),
        ({"scoring_offset_s": np.nan}, "offset is nan"),
    ],
)
def test_bad_times_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        score(**options)


def test_the_clock_follows_the_change_to_summer_time(shared, cli, tmp_path):
    path = shared / "cases/scorings/spring.csv"
    hypnogram = mvgcnn.read_hypnogram(path, lights_on="07:00", lights_off="19:00")
    table = hypnogram.table
    assert table.clock.tolist() == [t[:19].replace("T", " ") for t in pd.read_csv(path).time]
    assert table.onset_s.iloc[-1] == 719 * 60
    assert table[table.phase == "light"].clock.iloc[0] == "2024-03-31 08:00:00"
    assert "by the new clock they are on from 08:00 to 20:00" in hypnogram.notices[0]
    hypnogram.to_csv(tmp_path / "again.csv")
    assert mvgcnn.read_hypnogram(tmp_path / "again.csv").table.clock.equals(table.clock)


def test_the_clock_of_traces_follows_the_change_to_winter_time(tmp_path):
    times = pd.date_range("2024-10-27 00:59:56", periods=80, freq="100ms", tz="UTC")
    frame = pd.DataFrame(noise(80, 2), times.tz_convert("Europe/Berlin"), ["a", "b"])
    frame.to_csv(tmp_path / "x.csv", index_label="time")
    for recording in (frame, tmp_path / "x.csv", tmp_path / "x.csv"):  # also from the cache
        clock = mvgcnn.score(recording, small_model()).table.clock
        assert [text[11:] for text in clock] == ["02:59:56", "02:59:58", "02:00:00", "02:00:02"]
