"""Full float32 on a GPU. With TF32, cuDNN's default, probabilities would move by about 5e-4."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch


@contextmanager
def without_tf32() -> Iterator[None]:
    """Afterwards the caller's own settings are as they were."""
    backends: Any = torch.backends
    cudnn, matmul = backends.cudnn, backends.cuda.matmul
    switches: list[tuple[object, str, object]]
    # torch 2.9 brought new switches, and refuses to show the old ones once those were used.
    if hasattr(backends, "fp32_precision"):
        switches = [(part, "fp32_precision", "ieee") for part in (cudnn.conv, cudnn.rnn, matmul)]
    else:
        switches = [(part, "allow_tf32", False) for part in (cudnn, matmul)]
    with ExitStack() as restore:
        for part, name, value in switches:
            restore.callback(setattr, part, name, getattr(part, name))
            setattr(part, name, value)
        yield
