"""Versions, devices and the cache, as lines for a bug report."""

import os
import platform
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil

from mvgcnn import __version__
from mvgcnn.core import InputError, one_line
from mvgcnn.storage import (
    cache_folder,
    downloads_folder,
    files_in,
    free_bytes,
    home_folder,
    locked,
    remove,
    size_text,
    write_text,
)

_PACKAGES = (
    "torch",
    "triton",
    "pytorch-lightning",
    "hydra-core",
    "numba",
    "numpy",
    "scipy",
    "h5py",
)
_VARIABLE_PREFIXES = ("MVGCNN_", "CUDA_VISIBLE_", "OMP_NUM_", "NVIDIA_TF32_", "TRITON_INTERPRET")


def describe_machine() -> Iterator[tuple[str, str]]:
    """Yield titles and texts. The versions come first, so they show even if torch cannot load."""
    yield "mvgcnn", __version__
    yield "Python", f"{platform.python_version()} on {platform.platform()}"
    for name in _PACKAGES:
        try:
            yield name, version(name)
        except PackageNotFoundError:
            yield name, "not installed"
    yield "Home", f"{home_folder()}, {size_text(free_bytes(home_folder()))} free"
    for title, folder in (("Cache", cache_folder()), ("Downloads", downloads_folder())):
        count, size = files_in(folder)
        yield title, f"{count:,} files, {size_text(size)}"
    for name, value in sorted(os.environ.items()):
        if name.startswith(_VARIABLE_PREFIXES):
            # A mirror's address may hold a password.
            yield "Variable", f"{name} is set" if name.endswith("_URL") else f"{name}={value}"
    yield from _describe_devices()


def home_fault() -> str | None:
    """Return why the cache cannot be written or locked, or None if it can."""
    trial = cache_folder() / ".doctor"
    try:
        with locked(trial):
            write_text(trial, "")
    except (InputError, NotImplementedError) as error:
        return str(error)
    remove(trial)
    return None


def without_user_name(text: str) -> str:
    """Shorten the user's home folder to ~ wherever it occurs in `text`."""
    folder = Path.home()
    return text.replace(f"{folder}{os.sep}", f"~{os.sep}") if folder.name else text


def _describe_devices() -> Iterator[tuple[str, str]]:
    import torch
    from llvmlite.binding import get_host_cpu_name

    from mvgcnn.core import thread_count

    memory = size_text(psutil.virtual_memory().total)
    threads = "1 thread" if thread_count() == 1 else f"{thread_count()} threads"
    yield "cpu", f"{get_host_cpu_name()}, {threads}, {memory}"
    if torch.backends.mps.is_available():
        yield "mps", "Apple's GPU, which is used only on request"
    if not torch.cuda.is_available():
        yield "CUDA GPU", _why_no_gpu(torch.version.cuda)
        return
    yield "CUDA", str(torch.version.cuda)
    yield "cuDNN", _answer_or_error(torch.backends.cudnn.version)
    for index in range(torch.cuda.device_count()):
        yield f"cuda:{index}", _answer_or_error(partial(_describe_gpu, index))


def _describe_gpu(index: int) -> str:
    import torch

    gpu = torch.cuda.get_device_properties(index)
    return f"{gpu.name}, sm{gpu.major}{gpu.minor}, {size_text(gpu.total_memory)}"


def _answer_or_error(ask: Callable[[], object]) -> str:
    """Return the answer as text, or the error that asking raised."""
    try:
        return str(ask())
    except Exception as error:  # a broken installation is what this report is for
        return one_line(error)


def _why_no_gpu(cuda_version: str | None) -> str:
    if not shutil.which("nvidia-smi"):
        return "none: no NVIDIA driver was found"
    if not cuda_version:
        return "none: there is a driver, but this torch lacks CUDA. Install its CUDA build."
    return (
        f"none: torch's CUDA {cuda_version} finds no device. Check nvidia-smi, the driver's "
        "version and CUDA_VISIBLE_DEVICES."
    )
