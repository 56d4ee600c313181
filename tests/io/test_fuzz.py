"""Whatever the bytes, our parsers give a result or an `InputError`, soon and in little memory.

An `InputError` counts only if a check of ours raised it, or a library refused the file.
"""

import builtins
import dis
import linecache
import os
import random
import runpy
import shutil
import signal
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image

import mvgcnn
from mvgcnn.data import DataSettings
from mvgcnn.data.listing import manifest_sources
from mvgcnn.imaging import Grid, traces_of
from mvgcnn.io import Movie, open_recording, read_signals, source_files
from mvgcnn.io.pictures import read_mask
from mvgcnn.models import tensor_bundle
from mvgcnn.storage import write_new_mat
from tests.builders import noise, small_model
from tests.io.writers import SMALL_FILES

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")

# For a longer search, set MVGCNN_FUZZ to a seed above 0.
SEED = int(os.environ.get("MVGCNN_FUZZ", 0))
EFFORT = 10 if SEED else 1
PACKAGE = Path(mvgcnn.__file__).parent
PIECES = [
    *(bytes([b]) for b in b',;\t\n\r" #-.eE019\0\xff'),
    b"nan",
    b"inf",
    b"1e999",
    b"\xef\xbb\xbf",
    b"state",
    b"sep=",
    b"99999999999",
    b"n/a",
    b" PM",
    b":59",
    b"2024-02-29 ",
]
FRAMES = [*range(20), 22, *range(30, 45)]
MODEL = small_model()
SAMPLES = {
    "traces": (
        read_signals,
        [b"time,a,b\n0,1.5,2\n0.1,2.5,3\n0.2,1,4\n", b"0,75\n0,81\n1,02\n", b"1 2\n3 4\n"],
    ),
    "scoring": (
        lambda path: mvgcnn.read_hypnogram(path, path, codes="1=w,2=n").statistics(),
        [b"onset,duration,state\n0,4,W\n4,4,N\n8,2,R\n", b"W\nN\nR\n", b"epoch;stage\n1;1\n2;2\n"],
    ),
    "stamps": (
        lambda path: mvgcnn.score(path, MODEL, by_position=True),
        [
            b"frame,time_ms,a,b\n"
            + b"".join(b"%d,%d,%d,.%d\n" % (n, 100 * n, n % 3, n) for n in FRAMES),
            b"time;a;b\n"
            + b"".join(b"9:00:0%.1f;%d;%d\n" % (n / 10, n % 3, n % 5) for n in FRAMES),
        ],
    ),
    "programs": (
        lambda path: mvgcnn.read_hypnogram(
            path, start="6:59:55", lights_on="7:00", lights_off="19:00"
        ).statistics(),
        [
            b"Parameters:\t2\nREM\t3\nWake\t1\n\nDate\tTime\tTime from Start\ta_Numeric\n"
            b"04/29/25\t17:46:42\t0.0\t1\n04/29/25\t17:46:52\t10.0\t3\n",
            b"*Duration_sec\t24\n*Datafile\tx\nWake\t6\nN1\t18\nREM\t24\n",
            b"start,end,state\n1/2/24 11:59:50 PM,1/3/24 12:00 AM,W\n"
            b"1/3/24 12:00 AM,1/3/24 12:01 AM,N\n",
            b"onset,duration,stage\n-4,n/a,W\n6,10,N\n7,2,artifact\n8,0,n/a\n16,90,R\n20,1,puff\n",
            b"state\nW\n\n\nN\nR\n",
            b"0,w,w\n1,n,1\n2,2,r\n3,r,r\n",
            b"time,state\n2024-03-31T01:59:00+01:00,W\n2024-03-31T03:00:00+02:00,N\n",
        ],
    ),
    "manifest": (
        lambda path: manifest_sources(path, DataSettings()),
        [b"recording,subject,state,rate_hz,split,channel\nf.csv,m1,wake,10,train,0\n"],
    ),
}


def mutated(content, chance):
    data = bytearray(content)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1)
        replacement = chance.choice(
            [b"", chance.choice(PIECES), chance.randbytes(1), data[:at][-9:]]
        )
        data[at : at + chance.choice([0, 0, 1, 1, 3, 99])] = replacement
    return bytes(data)


def overwritten(content, chance):
    """For formats with offsets, in which nearly any insertion is refused at once."""
    data = bytearray(content)
    for _ in range(chance.randint(1, 3)):
        data[chance.randrange(len(data))] = chance.choice([0, 1, 127, 255, chance.randrange(256)])
    return bytes(data[: chance.randrange(len(data))] if chance.random() < 0.1 else data)


@contextmanager
def bounded():
    """Make a hang or a huge allocation an error that no reader takes for a damaged file."""

    def stop(*_):
        pytest.fail("It takes too long")

    limits = resource.getrlimit(resource.RLIMIT_DATA)
    before = signal.signal(signal.SIGVTALRM, stop)
    resource.setrlimit(
        resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 2**30, limits[1])
    )
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
        resource.setrlimit(resource.RLIMIT_DATA, limits)


def hidden_bug(error):
    """Return the line of ours whose exception was passed off as this `InputError`, if any."""
    cause = error.__cause__
    if cause is None:
        return None
    if isinstance(cause, mvgcnn.InputError):
        return hidden_bug(cause)
    steps, step = [], cause.__traceback__
    while step:
        steps.append(step)
        step = step.tb_next
    files = {step: Path(step.tb_frame.f_code.co_filename) for step in steps}
    ours = [s for s in steps if PACKAGE in files[s].parents and files[s].name != "errors.py"]
    # The block that caught it must have called the library itself.
    if not ours or (len(ours) == 1 and (ours[0].tb_next or is_library_call(ours[0]))):
        return None
    return f"{files[ours[-1]]}, line {ours[-1].tb_lineno}: {cause!r}"


def is_library_call(step):
    """Tell whether the last step of a traceback called compiled code, other than a builtin."""
    code = step.tb_frame.f_code
    *_, last = (one for one in dis.get_instructions(code) if one.offset <= step.tb_lasti)
    line = linecache.getline(code.co_filename, last.positions.lineno)
    callee = line[last.positions.col_offset :].partition("(")[0]
    is_call = "CALL" in last.opname and not hasattr(builtins, callee)
    return is_call or last.opname in ("FOR_ITER", "SEND")  # as over the lines of a file


@pytest.mark.parametrize(
    ("statement", "is_hidden"),
    [
        ("zlib.decompress(b'x')", False),
        ("json.loads('x')", False),
        ("{}['x']", True),
        ("float('x')", True),
        ("raise ValueError", True),
        ("(lambda: json.loads('x'))()", True),
    ],
)
def test_a_hidden_bug_is_told_from_a_refusal(tmp_path, monkeypatch, statement, is_hidden):
    monkeypatch.setitem(globals(), "PACKAGE", tmp_path)
    (tmp_path / "reader.py").write_text(
        "import json, zlib\nfrom mvgcnn.core import reading\n"
        f"with reading('x', 'text'):\n    {statement}\n"
    )
    with pytest.raises(mvgcnn.InputError) as caught:
        runpy.run_path(str(tmp_path / "reader.py"))
    assert bool(hidden_bug(caught.value)) == is_hidden


def fuzz(read, path, samples, rounds, change=mutated):
    chance, outcomes = random.Random(SEED), Counter()
    for sample in samples:  # each is valid, and kernels are compiled outside the limits
        path.write_bytes(sample)
        read(path)
    with bounded():
        for _ in range(rounds * EFFORT):
            content = change(chance.choice(samples), chance)
            path.write_bytes(content)
            signal.setitimer(signal.ITIMER_VIRTUAL, 30)  # of CPU time, so a busy machine passes
            try:
                read(path)
                outcomes["read"] += 1
            except mvgcnn.InputError as error:
                assert not isinstance(error.__cause__, MemoryError), content[:500]
                assert not hidden_bug(error), content[:500]
                outcomes["refused"] += 1
            except Exception as error:
                raise AssertionError(f"Crashed on {content[:2000]!r}") from error
    assert outcomes["read"] and outcomes["refused"]


@pytest.mark.parametrize("kind", SAMPLES)
def test_text(tmp_path, kind):
    fuzz(SAMPLES[kind][0], tmp_path / "f.csv", SAMPLES[kind][1], 150 if kind == "stamps" else 500)


def test_checkpoint_index(tmp_path, checkpoint, monkeypatch):
    for file in checkpoint.parent.glob("ckpt_38.*"):
        shutil.copyfile(file, tmp_path / file.name)
    index = tmp_path / "ckpt_38.index"
    # The blocks' checksums would stop nearly everything before it reached the parser.
    monkeypatch.setattr(tensor_bundle, "_check_block", lambda *_: None)

    def read(_):
        tensor_bundle.read_tensors(tmp_path / "ckpt_38", lambda name: "/bias/" in name)

    fuzz(read, index, [index.read_bytes()], 600)


def test_mat_chunk_walk(tmp_path):
    run = {"data": noise(4, 4, 168, 4).round(), "xform_mask": np.ones((4, 4))}
    write_new_mat(tmp_path / "x.mat", run | {"scoringindex_file": np.ones(4)})

    def read(path):
        with open_recording(path) as recording:
            traces_of(recording, Grid(2, 2))

    fuzz(read, tmp_path / "x.mat", [(tmp_path / "x.mat").read_bytes()], 300, overwritten)


def read_whole(path):
    source_files(path)
    with open_recording(path) as recording:
        if isinstance(recording.content, Movie):
            recording.content.mean_frame()


# SciPy's compiled reader of MAT v5-7 trusts the sizes in a file, and can crash the process.
@pytest.mark.parametrize("name", [name for name in SMALL_FILES if name != "old.mat"])
def test_binary_formats(tmp_path, name):
    SMALL_FILES[name](tmp_path / name)
    fuzz(read_whole, tmp_path / name, [(tmp_path / name).read_bytes()], 60, overwritten)


@pytest.mark.parametrize("value", ["text", np.nan, np.zeros(0), np.array([99, -99, 0])], ids=str)
def test_an_nwb_dataset_of_the_wrong_type_or_size(tmp_path, value):
    path, names, refused = tmp_path / "x.nwb", [], []
    SMALL_FILES[path.name](path)
    with h5py.File(path) as file:
        file.visit(names.append)
    for name in names:
        SMALL_FILES[path.name](path)
        with h5py.File(path, "a") as file:
            attributes = dict(file.pop(name).attrs)
            file.create_dataset(name, data=value).attrs.update(attributes)
        try:
            read_whole(path)
        except mvgcnn.InputError as error:
            assert not hidden_bug(error), name
            refused.append(name)
    assert "dff/rois" in refused


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("old.mat", "arrays.mat._add_value"),
        ("new.mat", "arrays.mat._cell_text"),
        ("x.h5", "arrays.containers._add_in_memory"),
        ("x.h5", "arrays.chunked._box"),
        ("x.npz", "arrays.containers._add_in_memory"),
        ("x.nwb", "nwb.series._merits"),
        ("x.nwb", "nwb.intervals._read_labels"),
        ("x.edf", "signals.edf.chosen_signals"),
        ("x.edf", "signals.edf._scoring"),
        ("traces.h5", "signals.traces_file._checksum"),
        ("x.ome.tif", "tiff.times._number"),
        ("x.ome.tif", "tiff.files._stack"),
        ("x.ome.tif", "tiff.stacks._read_page"),
        ("imagej.tif", "arrays.chunked.read_into"),
    ],
)
def test_a_bug_of_ours_is_not_blamed_on_the_file(tmp_path, monkeypatch, name, function):
    def bug(*_):
        raise KeyError("planted")

    SMALL_FILES[name](tmp_path / name)
    monkeypatch.setattr(f"mvgcnn.io.{function}", bug)
    with pytest.raises(KeyError, match="planted"):
        read_whole(tmp_path / name)


def test_a_chain_of_pages_that_runs_in_a_circle(tmp_path):
    SMALL_FILES["plain.tif"](path := tmp_path / "x.tif")
    with tifffile.TiffFile(path) as tiff, path.open("rb+") as file:
        len(tiff.pages)
        file.seek(tiff.pages.next_page_offset)
        file.write(tiff.pages[3].offset.to_bytes(4, "little"))
    with bounded(), pytest.raises(mvgcnn.InputError, match="circular"):
        signal.setitimer(signal.ITIMER_VIRTUAL, 10)
        read_whole(path)


@pytest.mark.parametrize("mode", ["P", "RGBA"])
def test_masks(tmp_path, mode):
    picture = Image.fromarray(np.eye(8, dtype=np.uint8) * 255).convert(mode)
    for name in ("x.bmp", "x.tif"):
        picture.save(path := tmp_path / name)
        fuzz(read_mask, path, [path.read_bytes()], 100, overwritten)
