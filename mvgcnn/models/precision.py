"""Full float32 on a GPU. With TF32, cuDNN's default, probabilities would move by about 5e-4."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch


@contextmanager
def without_tf32() -> Iterator[None]:
    """Afterwards the caller's own settings are as they were.

    Since 2.9 torch has two sets of switches, and refuses to show the older ones once the newer
    were used. So this uses the set that the caller does.
    """
    cudnn: Any = torch.backends.cudnn
    with ExitStack() as restore:
        try:
            was_allowed, matmul = cudnn.allow_tf32, torch.get_float32_matmul_precision()
        except RuntimeError:
            for part in (cudnn.conv, cudnn.rnn, torch.backends.cuda.matmul):
                restore.callback(setattr, part, "fp32_precision", part.fp32_precision)
                part.fp32_precision = "ieee"
        else:
            restore.callback(setattr, cudnn, "allow_tf32", was_allowed)
            cudnn.allow_tf32 = False
            if matmul != "highest":
                restore.callback(torch.set_float32_matmul_precision, matmul)
                torch.set_float32_matmul_precision("highest")
        yield
