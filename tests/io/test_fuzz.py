"""Whatever the bytes, our parsers give a result or our own error, soon and in little memory."""

import os
import random
import shutil
import signal
import sys
from collections import Counter
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import mvgcnn
from mvgcnn.data import DataSettings
from mvgcnn.data.listing import manifest_sources
from mvgcnn.imaging import Grid, traces_of
from mvgcnn.io import open_recording, read_signals
from mvgcnn.models import tensor_bundle
from mvgcnn.storage import write_new_mat
from tests.builders import noise, small_model

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")

# For a longer search, set MVGCNN_FUZZ to a seed above 0.
SEED = int(os.environ.get("MVGCNN_FUZZ", 0))
EFFORT = 10 if SEED else 1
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
