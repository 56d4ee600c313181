import hashlib
import time
from email.utils import formatdate

import numpy as np
import pytest

from mvgcnn import InputError
from mvgcnn.storage import download_file, safe_relative_path
from mvgcnn.storage.download import partial_of
from tests.builders import noise

CONTENT = noise(80_000).tobytes()
SHA256 = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def target(tmp_path, server):
    server.files["file"] = CONTENT
    return tmp_path / "file"


@pytest.mark.parametrize("honours_range", [True, False])
def test_a_cut_transfer_is_finished(server, target, honours_range):
    server.faults["file"], server.honours_range = ["cut", 503, "cut"], honours_range
    download_file(f"{server.url}/file", target, SHA256)
    assert target.read_bytes() == CONTENT
    assert [bool(extent) for _, extent in server.requests] == [False, True, True, True]


def test_a_stalled_transfer_times_out_and_goes_on(server, target, monkeypatch):
    monkeypatch.setattr("mvgcnn.storage.download.TIMEOUT_S", 1)
    server.faults["file"] = ["stall"]
    download_file(f"{server.url}/file", target, None)
    assert target.read_bytes() == CONTENT


@pytest.mark.parametrize(
    "part", [CONTENT, b"other" * 999, CONTENT + b"more"], ids=["whole", "wrong", "long"]
)
def test_any_earlier_part_leads_to_the_right_file(server, target, part):
    partial_of(target).write_bytes(part)
    download_file(f"{server.url}/file", target, SHA256)
    assert target.read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("content", "faults", "message", "requests"),
    [
        (None, [], "404", 1),
        (b"\n<!DOCTYPE html><p>Log in", [], "web page", 1),
        (CONTENT[::-1], [], "checksum", 1),
        (CONTENT, [503] * 99, "answers 503", 5),
    ],
    ids=["missing", "html", "checksum", "down"],
)
def test_a_failure_leaves_no_file(server, target, content, faults, message, requests):
    server.files["file"], server.faults["file"] = content, list(faults)
    with pytest.raises(InputError, match=f"/file: .*{message}"):
        download_file(f"{server.url}/file", target, SHA256)
    assert not target.exists()
    assert len(server.requests) == requests


@pytest.mark.parametrize("name", ["../x", "/etc/x", "a/../../x", "a\\..\\x", "C:x", ""])
def test_a_listed_path_cannot_leave_its_folder(name):
    with pytest.raises(InputError, match="leads out"):
        safe_relative_path(name, "list")


@pytest.mark.parametrize("honours_range", [True, False])
@pytest.mark.parametrize("faults", [[], ["cut"]], ids=["whole", "cut"])
@pytest.mark.parametrize("content", [np.random.default_rng(0).bytes(300_000), CONTENT * 3], ids=len)
def test_a_compressed_reply(server, target, honours_range, faults, content):
    server.files["file"], server.faults["file"] = content, list(faults)
    server.compresses, server.honours_range = True, honours_range
    download_file(f"{server.url}/file", target, None)
    assert target.read_bytes() == content


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(server, target, monkeypatch, as_date):
    waits = []
    monkeypatch.setattr("mvgcnn.storage.download.time.sleep", waits.append)
    asked = formatdate(time.time() + 120, usegmt=True) if as_date else "120"
    server.faults["file"] = [{"Retry-After": asked}, {"Retry-After": "soon"}]
    download_file(f"{server.url}/file", target, SHA256)
    assert waits == [pytest.approx(120, abs=30), 0]
    server.faults["file"] = [{"Retry-After": "7200"}]
    with pytest.raises(InputError, match="wait 120 minutes"):
        download_file(f"{server.url}/file", target.with_name("other"), SHA256)
