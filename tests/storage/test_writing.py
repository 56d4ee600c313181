import hashlib

import pytest

from mvgcnn import InputError
from mvgcnn.results import ResultsFolder
from mvgcnn.storage import atomic_path, write_text
from tests.builders import python


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_text(tmp_path / "f", "old")
    with pytest.raises(KeyError), atomic_path(tmp_path / "f") as temporary:
        temporary.write_text("half")
        raise KeyError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f", "old")]


def test_an_unwritable_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"file/out\.txt: cannot be written"):
        write_text(tmp_path / "file/out.txt", "")


@pytest.mark.parametrize(
    "write",
    [
        "from mvgcnn.storage.atomic import write_bytes; write_bytes(path, bytes(10**6))",
        "from mvgcnn.imaging.preprocessing import *; "
        "write_traces_file(path, Traces(path, np.eye(999)))",
    ],
    ids=["plain", "hdf5"],
)
def test_a_full_disk_is_named(tmp_path, write):
    # A limit on file size makes writes fail half-way, as a full disk does.
    program = f"""
import pathlib, resource, sys, mvgcnn
resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))
path = pathlib.Path(sys.argv[1])
try:
    {write}
except mvgcnn.InputError as error:
    sys.exit(str(error))
"""
    done = python("-B", "-c", program, tmp_path / "big")
    assert done.returncode == 1
    assert done.stderr.startswith(f"{tmp_path / 'big'}: cannot be written"), done.stderr
    assert "Free some space" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_results_appear_together_and_are_never_overwritten_unasked(tmp_path):
    out = tmp_path / "out"
    with pytest.raises(KeyError), ResultsFolder(out).replacing() as folder:
        write_text(folder / "a.csv", "lost")
        raise KeyError
    assert not out.exists()
    with ResultsFolder(out).replacing() as folder:
        write_text(folder / "a.csv", "first")
        write_text(folder / "stale.mat", "first")
    write_text(out / "own.txt", "kept")
    with pytest.raises(InputError, match="--overwrite"), ResultsFolder(out).replacing() as folder:
        write_text(folder / "a.csv", "second")
    assert (out / "a.csv").read_text() == "first"
    with ResultsFolder(out).replacing(overwrite=True) as folder:
        write_text(folder / "a.csv", "third")
    assert [(path.name, path.read_text()) for path in sorted(out.glob("[!.]*"))] == [
        ("a.csv", "third"),
        ("own.txt", "kept"),
    ]


@pytest.mark.parametrize("is_unfinished", [False, True])
def test_a_folder_with_the_markers_of_version_0_2_is_taken_over(tmp_path, is_unfinished):
    for name in ("report.html", "same.csv", "changed.csv", "own.csv"):
        (tmp_path / name).write_text(name)
    (tmp_path / ".mvgcnn-files").write_text("report.html\nsame.csv\nchanged.csv")
    (tmp_path / ".mvgcnn-checksums").write_text(hashlib.sha256(b"same.csv").hexdigest() + "\n00")
    (tmp_path / ".mvgcnn-typed").write_text("a\nb")
    if is_unfinished:
        (tmp_path / ".unfinished").touch()
    with ResultsFolder(tmp_path).replacing(overwrite=not is_unfinished) as scratch:
        (scratch / "report.html").write_text("new")
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names == [".mvgcnn.json", "changed.edited.csv", "own.csv", "report.html"]
    assert ResultsFolder(tmp_path).known_hand_edits() == ["a", "b"]
