import gc
import os
import re
import socket
import sys
import weakref
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.io
import scipy.signal
import torch
from benchmarks.browser import LOOPBACK_ONLY, browser_path
from playwright.sync_api import sync_playwright

import mvgcnn
import mvgcnn.training.api  # here, so that forks have it and the collector is spared it
from mvgcnn.cli.main import flags_of
from mvgcnn.core import is_bug
from mvgcnn.core.advice import flags_named
from mvgcnn.core.kernels import CompileNotice
from mvgcnn.report import page, style
from mvgcnn.storage import downloads_folder
from mvgcnn.storage.published import FILES as PUBLISHED_FILES
from tests.server import serving

ROOT = Path(__file__).resolve().parents[1]
# Nothing listens here. Subprocesses inherit it, so no test can reach a default address.
NOWHERE = "http://127.0.0.1:9"
TEST_DATA = (ROOT / os.environ.get("MVGCNN_TEST_DATA", "../shared")).resolve()
# Between them these pass through every package on the path from a file to a hypnogram.
QUICK = (
    "test_structure.py",
    "test_interface.py",
    "test_parity.py",
    "test_stored_files.py",
    "io/test_labels.py",
    "io/test_tables.py",
    "io/test_times.py",
    "data/test_epochs.py",
    "data/test_sources.py",
    "imaging/test_parcellation.py",
    "sleep/test_hypnogram.py",
    "models/test_models.py",
    "inference/test_one_path.py",
)
# Looked up now, since every test gets an empty home folder.
OWN_DOWNLOAD = downloads_folder() / "published"


def skip_without_data(message):
    (pytest.fail if os.environ.get("MVGCNN_NEED_TEST_DATA") else pytest.skip)(message)


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference outputs, which is not part of the project."""
    if not (TEST_DATA / "reference").is_dir():
        skip_without_data(f"No test data in {TEST_DATA}; MVGCNN_TEST_DATA says where it is.")
    return TEST_DATA


@pytest.fixture(scope="session", autouse=True)
def loopback_only(tmp_path_factory):
    resolve = socket.getaddrinfo

    def resolve_loopback(host, *arguments, **options):
        assert host in ("127.0.0.1", "localhost", "::1", None), f"A test looked up {host}"
        return resolve(host, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", resolve_loopback)
        patch.setenv("MVGCNN_PHYSIONET_URL", NOWHERE)
        patch.setenv("MVGCNN_PUBLISHED_URL", NOWHERE)
        patch.setenv("MVGCNN_HOME", str(tmp_path_factory.mktemp("session-home")))
        patch.setenv("NO_PROXY", "127.0.0.1,localhost")
        yield


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("MVGCNN_HOME", str(folder))
    return folder


@contextmanager
def rendering_with(function):
    with (
        mock.patch.object(style, "rendered", function),
        mock.patch.object(page, "rendered", function),
    ):
        yield


@pytest.fixture(scope="session", autouse=True)
def drawing():
    """Every test builds its figures, but making pixels of them takes most of a small run's time.

    That happens only in tests marked `draws`, and inside `with drawing():`. Between them, they
    cover every kind of figure.
    """
    real = style.rendered

    def drawing_in(*formats):
        """Each figure is rendered once as a PNG, and also in any further `formats`."""
        drawn = weakref.WeakSet()

        def render(figure, file_format, _):
            if figure in drawn and file_format not in formats:
                return b""
            drawn.add(figure)
            return real(figure, file_format, dpi=30)

        return rendering_with(render)

    with rendering_with(lambda *_: b""):
        yield drawing_in


@pytest.fixture(autouse=True)
def drawing_if_marked(request, drawing):
    marker = request.node.get_closest_marker("draws")
    with drawing(*marker.args) if marker else nullcontext():
        yield


@pytest.fixture(scope="session", autouse=True)
def light_process():
    # Tests run side by side, and a process with idle OpenMP threads cannot be forked.
    torch.set_num_threads(1)
    # The garbage collector need not walk through the imported libraries again and again.
    gc.freeze()
    gc.set_threshold(50_000)
    # Or whichever test comes first on a new machine would find it in its output.
    CompileNotice.was_given = True


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def run_cli(*arguments):
    """Run `mvgcnn ...` in this process. What it reports as a bug is raised."""
    from mvgcnn.cli.main import main

    out, err, status, before = StringIO(), StringIO(), 0, sys.argv
    sys.argv = ["mvgcnn", *map(str, arguments)]
    try:
        with redirect_stdout(out), redirect_stderr(err):
            main()
    except SystemExit as stop:
        if stop.__cause__ and is_bug(stop.__cause__):
            raise stop.__cause__ from None
        status = 1 if isinstance(stop.code, str) else stop.code or 0
        err.write(f"{stop.code}\n" if isinstance(stop.code, str) else "")
    finally:
        sys.argv = before
    assert_own_flags([str(argument) for argument in arguments], err.getvalue())
    return Outcome(status, out.getvalue(), err.getvalue())


def assert_own_flags(arguments, messages):
    """Whatever a test provokes, each flag that a message advises must be one of that command."""
    if "Usage:" not in messages and "Traceback" not in messages and "  File " not in messages:
        flags = flags_of(arguments) | {"--help", "--multirun"}
        assert set(flags_named(messages)) <= flags, messages
        for command in re.findall("`mvgcnn ([^`]*)`", messages):
            assert set(flags_named(command)) <= flags_of(command.split()) | {"--help"}, messages


@pytest.fixture(scope="session")
def cli():
    return run_cli


@pytest.fixture(scope="session")
def reference(shared):
    """What the authors' own pipeline makes of the reference run."""
    return dict(np.load(shared / "reference/published-model.npz"))


@pytest.fixture(scope="session")
def checkpoint():
    """The authors' weights: those in the test data, or else those of an earlier download."""
    folders = [
        folder
        for folder in (TEST_DATA / "data/mvg-cnn", OWN_DOWNLOAD)
        if all((folder / Path(name).name).is_file() for name in PUBLISHED_FILES)
    ]
    if not folders:
        skip_without_data("The published weights are absent. `mvgcnn fetch published` gets them.")
    return folders[0] / "ckpt_38"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr("mvgcnn.storage.download.FIRST_WAIT_S", 0)
    with serving({}) as running:
        yield running


@pytest.fixture(scope="session")
def published_model(checkpoint):
    return mvgcnn.load_model(checkpoint)


@pytest.fixture(scope="session")
def awake_mouse(shared):
    """36 parcels of real cortex (region, frame), brought from 10 Hz to the paper's 16.8 Hz."""
    values = scipy.io.loadmat(shared / "data/parcel-traces/data_animal1.mat")["x"][:36]
    values = values - values.mean(axis=1, keepdims=True)
    return scipy.signal.resample_poly(values, 42, 25, axis=1, padtype="edge")


@pytest.fixture(scope="module")  # not longer, since its event loop would disturb other tests
def browser():
    if not (path := browser_path()):
        message = "No browser: install chromium, or name one in MVGCNN_BROWSER."
        (pytest.fail if os.environ.get("MVGCNN_NEED_BROWSER") else pytest.skip)(message)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[LOOPBACK_ONLY])


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA GPU")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(QUICK):
            item.add_marker("quick")
    # Tests that start whole programs go first, so that no core waits for one at the end.
    items.sort(key=lambda item: item.path.parent != ROOT / "tests")
