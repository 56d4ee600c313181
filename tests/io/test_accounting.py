"""The rule for every reader: each page, column, code and row is used, or is named in a message."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.data import DataSettings
from mvgcnn.data.listing import manifest_sources
from mvgcnn.io import read_manual_scoring, read_signals
from tests.builders import noise, small_model, told, write_traces
from tests.io.test_round_trips import scratch
from tests.io.writers import read_movie

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)


def numbered_pages(first, count, size=60):
    """Each page is filled with its number."""
    return (
        np.arange(first, first + count, dtype=np.uint16)[:, None, None].repeat(size, 1).repeat(8, 2)
    )


def header_of(kind, frames, channels):
    if kind == "imagej":
        return f"ImageJ=1.53t\nimages={frames * channels}\nframes={frames}\nchannels={channels}\n"
    if kind == "shaped":
        return f'{{"shape": [{frames}, {channels}, 60, 8], "axes": "TCYX"}}'
    xml = tifffile.OmeXml()
    xml.addimage(
        "uint16", (frames, channels, 60, 8), (frames * channels, 1, 1, 60, 8, 1), axes="TCYX"
    )
    return xml.tostring()


@pytest.mark.parametrize("kind", ["imagej", "ome", "shaped"])
@seeded
@given(
    frames=st.integers(2, 6),
    channels=st.integers(1, 3),
    appended=st.integers(0, 7),
    thumbnails=st.integers(0, 1),
    is_contiguous=st.booleans(),
)
def test_every_page_of_a_tiff(kind, frames, channels, appended, thumbnails, is_contiguous):
    pages = numbered_pages(0, frames * channels + appended)
    with scratch("x.tif") as path:
        with tifffile.TiffWriter(path) as tiff:
            first = frames * channels if is_contiguous else 1
            options = {"metadata": None, "photometric": "minisblack"}
            tiff.write(pages[:first], description=header_of(kind, frames, channels), **options)
            for page in [*pages[first:], *numbered_pages(99, thumbnails, size=3)]:
                tiff.write(page, **options)
        with collect_messages() as messages:
            first_channel = read_movie(path, channel=0)[0]
            stride = int(first_channel[1, 0, 0])
            others = [read_movie(path, channel=channel)[0] for channel in range(1, stride)]
    used = np.stack([first_channel, *others], axis=1)[:, :, 0, 0].ravel().tolist()
    assert stride == channels
    assert used == list(range(len(pages) // channels * channels))
    left_out = len(pages) + thumbnails - len(used)
    assert not left_out or f"The last {left_out} do not" in messages.warnings[0]
    assert bool(messages) == bool(appended or thumbnails)


def test_pixels_beyond_the_count_of_a_large_imagej_file(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", numbered_pages(0, 9), imagej=True, truncate=True)
    with told():
        read_movie(tmp_path / "x.tif")
    with (tmp_path / "x.tif").open("ab") as file:
        numbered_pages(9, 5).tofile(file)
    with told("pages_left_out") as messages:
        read_movie(tmp_path / "x.tif")
    assert "has 14 pages" in str(messages[0])


@pytest.mark.parametrize("still", [np.zeros((3, 3), np.uint8), np.zeros((6, 8, 3), np.uint8)])
def test_a_still_picture_beside_the_movie(tmp_path, still):
    with tifffile.TiffWriter(tmp_path / "x.tif") as tiff:
        tiff.write(still)
        tiff.write(numbered_pages(0, 9))
    with told("pages_skipped") as messages:
        assert len(read_movie(tmp_path / "x.tif")[0]) == 9
    assert str(still.shape) in str(messages[0])


def test_a_frame_that_only_one_channel_has(tmp_path):
    for number, page in enumerate(numbered_pages(0, 11)):
        tifffile.imwrite(tmp_path / f"t{number // 2}_c{number % 2}.tif", page)
    with told("incomplete_frames"):
        assert len(read_movie(tmp_path, channel=0)[0]) == 5


# Columns and rows


def said(messages):
    return " ".join(message.sentence for message in messages)


NAMES = ["V1", "M2", "t", "index", "slice", "MS", "min", "sample", "time_ms", "x (mV)"]


@seeded
@given(names=st.lists(st.sampled_from(NAMES), max_size=5, unique=True), has_title=st.booleans())
def test_every_column_and_line_of_traces(names, has_title):
    columns = {"time_s": np.arange(40) / 10, "a": noise(40), "remark": ["fine"] * 40}
    columns |= {name: noise(40, seed=len(name)) for name in names}
    with scratch("x.csv") as path, collect_messages() as messages:
        path.write_text("Mouse 7\n" * has_title + pd.DataFrame(columns).to_csv(index=False))
        traces = read_signals(path)
    assert (traces.rate_hz, traces.frames) == (10, 40)
    for name in ["a", "remark", *names]:
        assert (name in traces.regions) != (repr(name) in said(messages))
    assert ("Mouse 7" in said(messages)) == has_title


@seeded
@given(names=st.lists(st.sampled_from(["state_2", "notes", "source", "EMG", "sure"]), unique=True))
def test_every_column_of_a_scoring(names):
    columns = {"onset_s": [0, 4, 8], "state": ["W", "N", "R"]} | dict.fromkeys(names, "N")
    with scratch("x.csv") as path, collect_messages() as messages:
        pd.DataFrame(columns | {"duration_s": 4, "empty": ""}).to_csv(path, index=False)
        assert read_manual_scoring(path).labels.tolist() == ["wake", "nrem", "rem"]
    assert [name for name in [*columns, "empty"] if repr(name) in said(messages)] == names


@seeded
@given(
    codes=st.lists(st.integers(-1, 6), min_size=2, max_size=6),
    header=st.sampled_from(["brain_state", "state"]),
    convention=st.sampled_from([None, "physionet", "mssv", "1=wake,2=nrem"]),
)
def test_every_code_has_a_meaning_or_is_asked_about(codes, header, convention):
    defined = {"physionet": {0, 1, 2, 3}, "mssv": {1, 2, 3, 4}, None: set()}.get(convention, {1, 2})
    if header == "brain_state" and 0 not in set(codes) - defined:
        defined = defined | {-1, 1, 2, 3}
    with scratch("x.csv") as path:
        path.write_text("\n".join(map(str, [header, *codes])))
        if undefined := sorted(map(str, set(codes) - defined)):
            with pytest.raises(InputError, match=f"codes {', '.join(undefined)} is not known"):
                read_manual_scoring(path, convention)
        else:
            labels = read_manual_scoring(path, convention).labels
            assert [label == "unscored" for label in labels] == [code == -1 for code in codes]


def test_a_state_that_was_added_in_accusleepy(shared):
    path = shared / "cases/scorings/accusleepy_state4.csv"
    with pytest.raises(InputError, match="4=NAME") as refusal:
        mvgcnn.read_hypnogram(path, epoch_s=4)
    assert "accusleep" not in str(refusal.value).replace(path.name, "")
    for codes, state in (("4=cataplexy", "cataplexy"), ("accusleep", "unscored")):
        seconds = mvgcnn.read_hypnogram(path, epoch_s=4, codes=codes).table.groupby("state")
        assert seconds.duration_s.sum()[[state, "wake"]].tolist() == [144, 960]


def test_spindle(shared, tmp_path):
    table = mvgcnn.read_hypnogram(shared / "cases/scorings/spindle.csv", epoch_s=4).table
    assert table.groupby("state").duration_s.sum().to_dict() == {
        "wake": 132,
        "nrem": 188,
        "rem": 40,
    }
    (tmp_path / "x.csv").write_text("0,w,n\n1,1,w\n2,n,r\n4,r,a\n5,2,3\n")
    with told("first_scorer_read", "codes_assumed", "columns_unused"):
        first = read_manual_scoring(tmp_path / "x.csv").labels
    assert " ".join(first) == "wake artifact nrem unscored rem artifact"
    second = read_manual_scoring(tmp_path / "x.csv:2").labels
    assert " ".join(second) == "nrem wake rem unscored unscored artifact"
    (tmp_path / "x.csv").write_text("0,N\n1,2\n2,R\n")
    assert " ".join(read_manual_scoring(tmp_path / "x.csv").labels) == "nrem artifact rem"
    (tmp_path / "x.csv").write_text("0.0,w\n1.0,n\n2.0,w\n")
    assert " ".join(read_manual_scoring(tmp_path / "x.csv").labels) == "wake nrem wake"
    (tmp_path / "x.csv").write_text("O,w\n1,n\n2,w\n3,w\n")
    with pytest.raises(InputError, match="first row has the state 'w'"):
        read_manual_scoring(tmp_path / "x.csv")


def test_a_models_rows_do_not_pass_for_a_persons_without_a_recording_column(tmp_path):
    rows = "onset_s,duration_s,state,source\n0,2,W,model\n2,2,N,person\n4,2,N,Model\n"
    (tmp_path / "labels.csv").write_text(rows)
    path = write_traces(tmp_path / "x.csv", noise(2, 60))
    hypnogram = mvgcnn.score(path, small_model(), scoring=tmp_path / "labels.csv")
    assert hypnogram.manual.tolist() == ["unscored", "nrem", "unscored"]


def manifest_messages(tmp_path, *names):
    (tmp_path / "x.csv").touch()
    cells = ["x.csv", "m1", *["1"] * len(names)]
    (tmp_path / "m.csv").write_text(
        f"{','.join(['recording', 'subject', *names])}\n{','.join(cells)}"
    )
    with collect_messages() as messages:
        manifest_sources(tmp_path / "m.csv", DataSettings())
    return messages


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        *((name, "rig") for name in ("Rig file", "rigfile", "RigPath", "rgi", "rigs", "rig_yaml")),
        *((name, "rate_hz") for name in ("fps", "Frame rate", "sampling_rate", "Fs (Hz)")),
        *((name, "scoring") for name in ("Scoring file", "scorings", "labels", "hypnogram")),
        *((name, "scoring_epoch_s") for name in ("scoring epoch", "Epoch length (s)")),
        ("exlude", "exclude"),
        ("Mask file", "mask"),
        ("offset_s", "scoring_offset_s"),
        ("chanel", "channel"),
        ("chan", "channel"),
    ],
)
def test_a_near_miss_in_a_manifest_draws_a_warning(tmp_path, name, meant):
    [warning] = manifest_messages(tmp_path, name).warnings
    assert repr(name) in warning and f"`{meant}`" in warning


def test_a_labs_own_columns_get_one_note(tmp_path):
    own = [
        "sex",
        "notes",
        "date",
        "age",
        "cage",
        "genotype",
        "group",
        "weight (g)",
        "scorer",
        "task",
    ]
    own += [
        "recording date",
        "subject id",
        "session",
        "condition",
        "experimenter",
        "comment",
        "day",
    ]
    assert not manifest_messages(tmp_path, "rat", "Heart rate", "Rig ID").warnings
    messages = manifest_messages(tmp_path, *own, "rate", "rate_hz")
    assert [message.code for message in messages] == ["columns_unused"]
    assert all(repr(name) in said(messages) for name in [*own, "rate"])


def test_a_near_miss_in_the_manifest_of_an_analysis(cli, tmp_path):
    np.savetxt(tmp_path / "x.txt", noise(500))
    (tmp_path / "m.csv").write_text("file,gruop,sex\nx.txt,old,f\n")
    done = cli("analyze", "quantile", tmp_path / "m.csv", "--samples=0", "--out", tmp_path / "out")
    assert "If it means `group`" in done.err and "not used: 'sex'" in done.err


@pytest.mark.parametrize("rig", [None, {"sigma": 0, "gsr": False}], ids=["traces", "raw"])
@pytest.mark.parametrize(
    ("table", "frames", "warned"),
    [
        ("onset_s,duration_s\n2,1\n", 10, False),
        ("onset_ms,end (ms)\n2000,3000\n", 10, False),
        ("onset,duration\nms,ms\n2000,500\n2500,500\n", 10, False),
        ("onset_s,duration_s\n", 0, False),
        ("onset_s,duration_s\n2000,1000\n", 0, True),
        ("onset_s,duration_s\n2,1\n70,1\n", 10, True),
        ("onset_s,duration_s\n2.01,0.01\n", 0, True),
    ],
)
def test_every_row_of_exclusions(tmp_path, rig, table, frames, warned):
    np.save(tmp_path / "x.npy", 1000 + 10 * noise(200, 6, 6))
    (tmp_path / "bad.csv").write_text(table)
    options = {"rig": rig, "exclude": tmp_path / "bad.csv", "rate_hz": 10}
    with collect_messages() as messages:
        traces = mvgcnn.read_traces(tmp_path / "x.npy", "grid:1x1", **options)
    assert np.isnan(traces.values).sum() == frames
    assert [m.code for m in messages.only_warnings()] == ["exclusion_without_frames"] * warned


def test_an_exclusion_for_a_misspelt_recording_is_named(tmp_path):
    paths = [write_traces(tmp_path / f"run{n}.csv", noise(2, 100)) for n in (1, 2)]
    (tmp_path / "bad.csv").write_text("recording,onset,end\nrun1,0,2\nrun2,0,2\nrun_2,4,6\n")
    notices = mvgcnn.score(paths, small_model(), exclude=tmp_path / "bad.csv").notices
    assert sum("its rows for run_2 match none" in text for text in notices) == 1


def test_the_other_sheets_of_a_workbook_are_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
        pd.DataFrame({"state": ["W", "N"]}).to_excel(book, sheet_name="day 1", index=False)
        pd.DataFrame(["W", "R"]).to_excel(book, sheet_name="day 2", index=False, header=False)
    with told("sheets_skipped") as messages:
        read_manual_scoring(tmp_path / "x.xlsx")
    assert "'day 2'" in said(messages)
