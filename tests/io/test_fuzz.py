"""Whatever the bytes, our parsers give a result or our own error."""

import random
import shutil
from collections import Counter

import pytest

import mvgcnn
from mvgcnn.data.cohorts.manifest import manifest_sources
from mvgcnn.data.settings import DataSettings
from mvgcnn.io.readers import read_signals
from mvgcnn.models import tensor_bundle

PIECES = [
    *(bytes([b]) for b in b',;\t\n\r" #-.eE019\0\xff'),
    b"nan",
    b"inf",
    b"1e999",
    b"\xef\xbb\xbf",
    b"state",
    b"sep=",
    b"99999999999",
]
SAMPLES = {
    "traces": (
        read_signals,
        [b"time,a,b\n0,1.5,2\n0.1,2.5,3\n0.2,1,4\n", b"0,75\n0,81\n1,02\n", b"1 2\n3 4\n"],
    ),
    "scoring": (
        lambda path: mvgcnn.read_hypnogram(path, path, codes="1=w,2=n").statistics(),
        [b"onset,duration,state\n0,4,W\n4,4,N\n8,2,R\n", b"W\nN\nR\n", b"epoch;stage\n1;1\n2;2\n"],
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


def fuzz(read, path, samples, rounds):
    chance, outcomes = random.Random(0), Counter()
    for _ in range(rounds):
        content = mutated(chance.choice(samples), chance)
        path.write_bytes(content)
        try:
            read(path)
            outcomes["read"] += 1
        except mvgcnn.InputError:
            outcomes["refused"] += 1
        except Exception as error:
            raise AssertionError(f"Crashed on {content!r}") from error
    assert outcomes["read"] and outcomes["refused"]


@pytest.mark.parametrize("kind", SAMPLES)
def test_text(tmp_path, kind):
    fuzz(SAMPLES[kind][0], tmp_path / "f.csv", SAMPLES[kind][1], 600)


def test_checkpoint_index(tmp_path, checkpoint, monkeypatch):
    for file in checkpoint.parent.glob("ckpt_38.*"):
        shutil.copyfile(file, tmp_path / file.name)
    index = tmp_path / "ckpt_38.index"
    # The blocks' checksums would stop nearly everything before it reached the parser.
    monkeypatch.setattr(tensor_bundle, "_check_block", lambda *_: None)

    def read(_):
        tensor_bundle.read_tensors(tmp_path / "ckpt_38", lambda name: "/bias/" in name)

    fuzz(read, index, [index.read_bytes()], 600)
