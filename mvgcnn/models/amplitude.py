"""The size of a signal, for the networks that are sensitive to gain."""

import math
from dataclasses import dataclass

from mvgcnn.errors import InputError
from mvgcnn.notices import notice

_TOLERATED_FACTOR = 2.0


@dataclass(frozen=True)
class Amplitude:
    """The training set's mean absolute step from frame to frame, and its recordings' extremes."""

    step: float
    lowest: float
    highest: float

    def gain_for(self, step: float, gain: float | None, source: object) -> float:
        """What to multiply traces by, whose own mean absolute step is `step`.

        Without a stated `gain`, traces far outside the training range count as in other units.
        """
        if gain is not None:
            if not 0 < gain < math.inf:
                raise InputError(f"The gain is {gain}; give a factor above 0.")
            return gain
        usual = self.lowest / _TOLERATED_FACTOR <= step <= self.highest * _TOLERATED_FACTOR
        if usual or not step > 0:
            return 1.0
        # Units mostly differ by a power of ten, and that keeps what the amplitude itself tells.
        gain = 10.0 ** round(math.log10(self.step / step))
        if not self.lowest <= step * gain <= self.highest:
            gain = self.step / step
        notice(
            f"{source}: its mean step is {step:.3g}, and the model was trained on "
            f"{self.lowest:.3g} to {self.highest:.3g}. It is taken to be in other units and "
            f"multiplied by {gain:.3g}; --gain sets the factor (1 for none)."
        )
        return gain
