"""Edge weights, from the rise and the lag between an edge's earlier and later point."""

from types import ModuleType
from typing import Any


def edge_weights(weight: str, rise: Any, lag: Any, array_library: ModuleType) -> Any:
    """Works on the arrays of `array_library`, NumPy or torch. `rise` and `lag` broadcast."""
    base = weight.removeprefix("abs_")
    if base == "h_distance":
        return array_library.zeros_like(rise) + lag
    values = rise if base == "v_distance" else rise / lag
    if base == "angle":
        values = array_library.arctan(values)
    return values if base == weight else abs(values)
