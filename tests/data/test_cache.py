import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.data import Entry, EpochLayout, cache, graph_cache
from mvgcnn.data.cache import load_traces
from mvgcnn.data.epochs import cut_epochs
from mvgcnn.data.graph_cache import load_graphs
from mvgcnn.graphs import GraphSettings, packed_graphs
from mvgcnn.imaging import Grid
from mvgcnn.io import ReadOptions, Traces
from tests.builders import noise
from tests.forks import CONTEXT

OPTIONS, ATLAS, NATURAL = ReadOptions(rate_hz=16.8), Grid(6, 6), GraphSettings()
ROWS = np.array([30, 2])


@pytest.fixture
def movie(tmp_path):
    np.save(tmp_path / "movie.npy", noise(168 * 20, 6, 6))
    return tmp_path / "movie.npy"


def epochs_of(movie, seconds=10):
    return cut_epochs(load_traces(movie, OPTIONS, ATLAS), EpochLayout(16.8, seconds, 10))


def assert_right(epochs, settings=NATURAL):
    graphs = load_graphs(epochs, settings)
    stored = np.array([graphs.read(epoch, ROWS) for epoch in range(len(epochs))])
    assert np.array_equal(stored, packed_graphs(epochs.windows(slice(None), ROWS), settings))


def test_a_second_run_reads_no_movie_and_repeats_its_notices(movie, monkeypatch):
    with collect_messages() as first_messages:
        first = load_traces(movie, OPTIONS, ATLAS)
    monkeypatch.delattr(cache, "open_untimed")
    with collect_messages() as messages:
        assert np.array_equal(
            load_traces(movie, replace(OPTIONS, expected_regions=36), ATLAS).values, first.values
        )
    assert messages.notices == first_messages.notices != []


@pytest.mark.parametrize(("first", "then"), [(10, 4), (2, 10), (20, 13), (20, 1)])
def test_a_shorter_epoch_or_fewer_regions_computes_no_graph(movie, monkeypatch, first, then):
    assert_right(epochs_of(movie, first))
    monkeypatch.delattr(graph_cache, "packed_graphs")
    assert_right(epochs_of(movie, then))


def test_other_settings_get_their_own_graphs(movie):
    for seconds, settings in [
        (10, NATURAL),
        (15, NATURAL),
        (10, GraphSettings("horizontal")),
        (10, GraphSettings(penetrable_limit=1)),
    ]:
        assert_right(epochs_of(movie, seconds), settings)


def test_an_epoch_takes_under_70_kb(movie):
    assert load_graphs(epochs_of(movie), NATURAL).path.stat().st_size / 20 < 70_000


def test_no_change_hits_an_old_entry(movie, tmp_path):
    def first_value(options=OPTIONS, atlas=ATLAS):
        return load_traces(movie, options, atlas).values[0, 1700]

    values, before = np.load(movie), movie.stat()
    assert first_value() == values[1700, 0, 0]
    assert first_value(atlas=Grid(6, 3)) == values[1700, 0, :2].mean()
    assert load_traces(movie, replace(OPTIONS, rate_hz=25), ATLAS).rate_hz == 25
    for hidden in (0, 1):
        np.save(tmp_path / "mask.npy", np.tile(np.arange(6) != hidden, (6, 1)))
        masked = replace(OPTIONS, mask=tmp_path / "mask.npy")
        assert first_value(masked, Grid(6, 3)) == values[1700, 0, 1 - hidden]
    assert_right(epochs_of(movie))
    values[1700] = 99
    np.save(movie, values)
    os.utime(movie, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert first_value() == 99
    assert_right(epochs_of(movie))


@pytest.mark.parametrize("damage", ["cut", "flipped", "emptied"])
def test_a_damaged_entry_is_rebuilt(movie, home, damage):
    expected = epochs_of(movie).values
    assert_right(epochs_of(movie))
    entries = list(home.rglob("*.h5"))
    assert len(entries) == 2
    for entry in entries:
        content = entry.read_bytes()
        half = len(content) // 2
        flipped = content[:half] + bytes(70_000) + content[half + 70_000 :]
        entry.write_bytes({"cut": content[:half], "flipped": flipped, "emptied": b""}[damage])
    assert np.array_equal(epochs_of(movie).values, expected)
    assert_right(epochs_of(movie))


@pytest.mark.parametrize("name", ["starts", "graphs"])
def test_graphs_of_another_shape_are_rebuilt(movie, name):
    with h5py.File(load_graphs(epochs_of(movie), NATURAL).path, "a") as file:
        file[name] = file.pop(name)[:-1]
    assert_right(epochs_of(movie))


def test_a_bug_of_ours_is_not_taken_for_a_damaged_entry(movie, monkeypatch):
    path = load_graphs(epochs_of(movie), NATURAL).path
    monkeypatch.setattr(graph_cache, "holds", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        load_graphs(epochs_of(movie), NATURAL)
    assert path.is_file()


def test_graphs_keep_their_names_from_release_to_release():
    traces = Traces(Path("x"), np.arange(200.0).reshape(2, 100) % 7, rate_hz=10)
    path = Entry.of(cut_epochs(traces, EpochLayout(10, 1, 2)), NATURAL).path
    assert f"{path.parent.name}/{path.name}" == "a4e2c942479dada13b34627bc6eec97c/00020-4ce593af.h5"


@pytest.mark.parametrize("level", ["traces", "graphs"])
def test_a_newer_entry_is_refused(movie, home, level):
    assert_right(epochs_of(movie))
    with h5py.File(next((home / "cache" / level).rglob("*.h5")), "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        assert_right(epochs_of(movie))


def read_at_the_same_moment(movie, barrier):
    barrier.wait(100)
    assert_right(epochs_of(movie))


def test_two_processes_build_one_cache(movie, home):
    barrier = CONTEXT.Barrier(2)
    processes = [
        CONTEXT.Process(target=read_at_the_same_moment, args=(movie, barrier)) for _ in range(2)
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join(200)
    assert [process.exitcode for process in processes] == [0, 0]
    assert len(list(home.rglob("*.h5"))) == 2


def test_showing_and_clearing(cli, movie, home):
    assert_right(epochs_of(movie))
    kept = home / "downloads/kept"
    kept.parent.mkdir()
    kept.touch()
    assert [line.split()[0] for line in cli("cache", "show").out.splitlines()] == [
        "1",
        "1",
        "0",
        "1",
    ]
    assert cli("cache", "clear").status == 0
    assert [path for path in home.rglob("*") if path.is_file()] == [kept]
