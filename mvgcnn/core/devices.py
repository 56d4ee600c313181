"""Choosing the device, for every command. torch is imported only when a GPU is in question."""

import re
import warnings
from collections.abc import Sequence
from functools import cache

from mvgcnn.core.errors import InputError, one_line
from mvgcnn.core.messages import notice


def choose_device(asked: object, key: str = "device", gpus: Sequence[int] = (0,)) -> str:
    """Return the name of a device that can compute. "auto" is CUDA if that can, or else the CPU.

    Args:
        asked: "auto", "cpu", "cuda", "cuda:N" or "mps".
        key: What the user calls this setting.
        gpus: The GPUs that "auto" and "cuda" stand for. Each is tried.
    """
    name = str(asked)
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", name):
        raise InputError(f"{key} is {name!r}; choose auto, cpu, cuda, cuda:N or mps.")
    if name == "cpu" or (name == "auto" and not gpu_count()):
        return "cpu"
    if name == "mps":
        if not has_mps():
            raise InputError(f"{key} is 'mps', but torch finds no Apple GPU. Use cpu or auto.")
        candidates = ["mps"]
    else:
        numbers = [int(name.removeprefix("cuda:"))] if ":" in name else gpus
        count = gpu_count()
        if max(numbers, default=0) >= count:
            found = f"CUDA GPUs only up to cuda:{count - 1}" if count else "no CUDA GPU"
            raise InputError(f"{key} is {name!r}, but torch finds {found}. Use cpu or auto.")
        candidates = [f"cuda:{number}" for number in numbers]
    for device in candidates:
        try:
            _try_operations(device)
        except Exception as error:  # torch and the driver raise many types
            cause = one_line(error).partition(": ")[2] or type(error).__name__
            fault = f"{device} cannot compute ({cause})"
            if name != "auto":
                raise InputError(f"{fault}. {_remedy(error)}, or set {key} to cpu.") from error
            notice("gpu_not_usable", f"{fault}, so the CPU is used. {_remedy(error)}.")
            return "cpu"
    return "cuda" if name == "auto" else name


def gpu_count() -> int:
    """Count the CUDA GPUs that torch finds. It also counts those that it has no kernels for."""
    import torch

    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def has_mps() -> bool:
    """Tell whether torch finds an Apple GPU."""
    import torch

    return torch.backends.mps.is_available()


@cache  # a failure is not remembered, since a full GPU may be free the next time
def _try_operations(device: str) -> None:
    """Run torch's own kernels, cuDNN and cuBLAS once. Each may lack support for a card."""
    import torch

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torch's own warning about an old card is a page long
        ones = torch.ones(1, 1, 4, 4, device=device, dtype=torch.float32)
        sums = torch.nn.functional.conv2d(ones, ones[..., :2, :2])[0, 0]
        if (sums @ sums).sum().item() != 432:
            raise ArithmeticError("a trial sum is wrong")


def _remedy(error: Exception) -> str:
    if re.search("out of memory|busy", str(error)):
        return "Wait until the GPU is free, or name another in CUDA_VISIBLE_DEVICES"
    return "Install a build of torch that supports this GPU and its driver (see pytorch.org)"
