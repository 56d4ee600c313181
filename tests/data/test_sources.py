"""A `Source` is the same wherever it goes, and each option reaches every place that needs it."""

import inspect
import json
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import tifffile

import mvgcnn
from mvgcnn.cli.options import SOURCE
from mvgcnn.data import DataSettings, Source
from mvgcnn.data.cache import load_traces
from mvgcnn.data.listing import manifest_sources
from mvgcnn.imaging import Grid
from mvgcnn.io import ReadOptions, options_of
from mvgcnn.timing import Clock
from tests.builders import noise

# For each option: a value that is not its default, and its text in a manifest.
EXAMPLES = {
    "variable": ("frames", "frames"),
    "rate_hz": (10.0, "10"),
    "axes": ("tyx", "tyx"),
    "channel": (1, "1"),
    "mask": (Path("Maske ä.npy"), "Maske ä.npy"),
    "rig": (Path("rigs/装置.yaml"), "rigs/装置.yaml"),
    "exclude": (Path("Störung.csv"), "Störung.csv"),
    "scoring": (Path("étiquettes.txt"), "étiquettes.txt"),
    "codes": ("1=wake,2=nrem", '"1=wake,2=nrem"'),
    "scoring_epoch_s": (2.0, "2"),
    "scoring_offset_s": (-0.5, "-0.5"),
    "from_s": (2.0, "2"),
    "to_s": (10.0, "10"),
    "by_position": (True, "yes"),
    "fill_missing": (True, "yes"),
}
RIG = """channels: 2
fluorescence: 1
reference: 0
dark: dunkel ü.tif
sigma: 0.8
gsr: false
suture: [8, 2]
lambda: [8, 15]
flip: true
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a raw movie and the files of `EXAMPLES`."""
    folder = tmp_path / "Mäuse 鼠"
    (folder / "rigs").mkdir(parents=True)
    monkeypatch.chdir(folder)
    np.savez("Lauf ①.npz", frames=1000 + noise(240, 16, 16), other=noise(240, 16, 16))
    np.save("Maske ä.npy", np.pad(np.ones((14, 14)), 1))
    np.save("Atlas ß.npy", np.kron([[1, 2], [3, 4]], np.ones((64, 64), int)))
    tifffile.imwrite("rigs/dunkel ü.tif", np.full((16, 16), 90, np.uint16))
    Path("rigs/装置.yaml").write_text(RIG, encoding="utf-8")
    Path("Störung.csv").write_text("onset_s,duration_s\n3,1\n")
    Path("étiquettes.txt").write_text("1\n2\n" * 3)
    return folder


def test_every_option_has_an_example_here():
    assert set(EXAMPLES) == set(options_of(Source))


@pytest.mark.parametrize("atlas", ["Atlas ß.npy", "grid:2x2"])
def test_a_source_with_every_option_survives_json(folder, monkeypatch, tmp_path, atlas):
    options = {name: value for name, (value, _) in EXAMPLES.items()}
    start = Clock.at(datetime(2024, 2, 29, 6, 58, 1, 500))
    described = {"name": "Lauf ①", "subject": "Maus ♀", "split": "val", "is_alone": False}
    source = Source.make(
        Path("Lauf ①.npz"), start=start, expected_regions=4, **described, **options
    ).with_atlas(atlas)
    Path("Störung.csv").write_text("recording,onset_s,duration_s\nLauf ①,3,1\n", encoding="utf-8")
    traces = source.read_traces()
    labels = source.read_labels(traces).labels
    text = json.dumps(source.to_json())

    # From another working folder, and without the cache.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MVGCNN_HOME", str(tmp_path / "other home"))
    copy = Source.from_json(json.loads(text))
    assert json.dumps(copy.to_json()) == text
    for field in fields(Source):
        value = getattr(source, field.name)
        if field.name not in ("rig", "atlas", "atlas_name"):
            expected = folder / value if isinstance(value, Path) else value
            assert getattr(copy, field.name) == expected, field.name
    assert copy.rig.dark == folder / "rigs/dunkel ü.tif" and copy.rig.landmarks == ((8, 2), (8, 15))
    again = copy.read_traces()
    assert traces.values.shape == (4, 120) and np.isfinite(traces.values).mean() > 0.8
    np.testing.assert_array_equal(again.values, traces.values)
    assert (again.regions, again.rate_hz) == (traces.regions, 10)
    assert again.flags.tolist() == traces.flags.tolist() and all(again.flags[30:40])
    assert copy.read_labels(again).labels.tolist() == labels.tolist() == ["wake", "nrem"] * 3


@pytest.mark.parametrize("name", options_of(Source))
def test_an_option_is_a_keyword_a_flag_and_a_manifest_column(folder, name):
    for function in (mvgcnn.score, mvgcnn.explain):
        assert name in inspect.signature(function).parameters
        assert f" {name}: " in function.__doc__
    assert name in SOURCE
    value, text = EXAMPLES[name]
    manifest = folder / "cohort.csv"
    manifest.write_text(f"recording,subject,{name}\nLauf ①.npz,m1,{text}\n", encoding="utf-8")
    (source,) = manifest_sources(manifest, DataSettings())
    assert list(source.changed_options()) == [name]
    if name == "rig":
        assert source.rig.sigma == 0.8
    else:
        assert getattr(source, name) == (folder / value if isinstance(value, Path) else value)


def test_every_flag_is_an_option():
    assert set(SOURCE) == set(options_of(Source))


@pytest.mark.parametrize("rig", [None, {"channels": 2}], ids=["registered", "raw"])
@pytest.mark.parametrize("name", options_of(ReadOptions))
def test_a_reading_option_changes_the_key_of_the_cache(folder, monkeypatch, name, rig):
    def entries_sought(source):
        def stop(entries, _):
            raise LookupError(set(entries))

        monkeypatch.setattr("mvgcnn.data.cache.first_valid", stop)
        with pytest.raises(LookupError) as stopped:
            load_traces(source.path, source.for_reader, Grid(2, 2))
        return stopped.value.args[0]

    plain = Source.make(Path("Lauf ①.npz"), rig=rig)
    assert entries_sought(plain) == entries_sought(replace(plain, subject="another"))
    changed = Source.make(plain.path, rig=rig, **{name: EXAMPLES[name][0]})
    assert entries_sought(plain).isdisjoint(entries_sought(changed))


@pytest.mark.parametrize(
    ("name", "value"),
    [("rate_hz", -1), ("channel", 0.5), ("by_position", np.nan), ("variable", 3)],
)
def test_a_keyword_is_checked_as_a_manifests_cell_is(name, value):
    with pytest.raises(mvgcnn.InputError, match=f"`{name}` is {value}. Give "):
        Source.make(Path("run.mat"), **{name: value})
