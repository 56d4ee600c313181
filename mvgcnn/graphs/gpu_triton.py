"""Visibility as one Triton kernel, with the arithmetic of `cpu.py`.

Each lane is one point. It looks ahead lag by lag, keeps its steepest slopes in registers, and
writes one byte for every eight lags.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from mvgcnn.graphs.definition import TOLERANCE, GraphSettings
from mvgcnn.graphs.packing import packed_size

# The points of one series fill a warp, so they read and write adjacent memory.
_POINTS = 32
_SERIES = 4


def pack_with_triton(heights: Tensor, per_steps: Tensor, settings: GraphSettings) -> Tensor:
    """Build graphs with Triton's kernel. This is a `Builder`, as `gpu.py` describes."""
    count, n = heights.shape
    packed = torch.empty(count, packed_size(n), dtype=torch.uint8, device=heights.device)
    grid = triton.cdiv(count, _SERIES), triton.cdiv(n - 1, _POINTS)
    with torch.cuda.device_of(heights):  # Triton launches on the current device
        visibility_kernel[grid](
            heights,
            per_steps,
            packed,
            count,
            n,
            packed.shape[1],
            HORIZONTAL=settings.horizontal,
            LIMIT=settings.penetrable_limit,
            TOLERANCE=TOLERANCE,
            POINTS=_POINTS,
            SERIES=_SERIES,
            enable_fp_fusion=False,
        )
    return packed


# All sizes share one compiled kernel, which is the one that the check on first use has run.
@triton.jit(do_not_specialize=["count", "n", "size"])
def visibility_kernel(  # type: ignore[no-untyped-def]  # Triton reads annotations as its own types
    heights,
    per_steps,
    packed,
    count,
    n,
    size,
    HORIZONTAL: tl.constexpr,
    LIMIT: tl.constexpr,
    TOLERANCE: tl.constexpr,
    POINTS: tl.constexpr,
    SERIES: tl.constexpr,
):
    """Fill `packed` (count, size) from `heights` (count, n), for POINTS points of SERIES series."""
    lane = tl.arange(0, SERIES * POINTS)
    first_point = tl.program_id(1) * POINTS
    series = tl.program_id(0).to(tl.int64) * SERIES + lane // POINTS
    point = first_point + lane % POINTS
    ahead = tl.where(series < count, n - point, 0)  # the lags below this stay in the series
    source = heights + series * n + point
    target = packed + series * size + point
    y = tl.load(source, mask=ahead > 0, other=0.0)

    obstacle = tl.full((SERIES * POINTS,), -float("inf"), tl.float64)
    if LIMIT > 0:
        passed = (obstacle,) * LIMIT  # the slopes that are steeper still, which sight may pass

    lag = tl.full((), 1, tl.int32)
    while lag < n - first_point:
        byte = tl.zeros((SERIES * POINTS,), tl.int32)
        for bit in range(8):
            rise = tl.load(source + lag + bit, mask=lag + bit < ahead, other=-float("inf")) - y
            per_step = tl.load(per_steps + lag + bit - 1)
            slope = tl.minimum(rise, 0.0) if HORIZONTAL else rise * per_step
            byte |= tl.where(slope > obstacle, 1 << bit, 0)
            blocking = (rise + TOLERANCE) * per_step
            if LIMIT > 0:
                updated = ()
                for rank in tl.static_range(LIMIT):
                    updated += (tl.maximum(passed[rank], blocking),)  # type: ignore[assignment]
                    blocking = tl.minimum(passed[rank], blocking)
                passed = updated
            obstacle = tl.maximum(obstacle, blocking)
        tl.store(target, byte.to(tl.uint8), mask=lag < ahead)
        target += n - lag
        lag += 8
