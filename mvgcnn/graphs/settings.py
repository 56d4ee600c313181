"""Which visibility graph to build."""

from dataclasses import dataclass

from mvgcnn.core import InputError, check_choice

KINDS = ("natural", "horizontal")
WEIGHTS = ("slope", "abs_slope", "angle", "abs_angle", "h_distance", "v_distance", "abs_v_distance")
_MOST_PENETRABLE = 64


@dataclass(frozen=True)
class GraphSettings:
    """See `visibility_graph` for the meaning of the fields."""

    kind: str = "natural"
    penetrable_limit: int = 0
    weight: str | None = None

    def __post_init__(self) -> None:
        check_choice("The graph kind", self.kind, KINDS)
        check_choice("The edge weight", self.weight, (None, *WEIGHTS))
        if self.penetrable_limit not in range(_MOST_PENETRABLE + 1):
            raise InputError(
                f"penetrable_limit is {self.penetrable_limit!r}; "
                f"give a whole number from 0 to {_MOST_PENETRABLE}."
            )
        object.__setattr__(self, "penetrable_limit", int(self.penetrable_limit))

    @property
    def horizontal(self) -> bool:
        return self.kind == "horizontal"
