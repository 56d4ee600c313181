"""The size of a signal, for the networks that are sensitive to scale."""

import math
from dataclasses import dataclass

from mvgcnn.core import InputError, notice, warn

_FITTING_FACTOR, _TOLERATED_FACTOR = 1.5, 2.0
# Anesthesia or a seizure can change a signal's size tenfold, but not by this much.
_UNITS_FACTOR = 20.0
_SMALLEST_UNITS_POWER = 2  # percent


@dataclass(frozen=True)
class Amplitude:
    """The training set's mean absolute step from frame to frame.

    `lowest` and `highest` are its extremes over each state of each recording.
    """

    step: float
    lowest: float
    highest: float

    def gain_for(self, step: float, gain: float | None, source: object) -> float:
        """Return the factor for traces whose mean absolute step is `step` (0 if not known).

        Without a stated `gain`, they are rescaled only if they are plainly in other units.
        """
        if gain is not None and not 0 < gain < math.inf:
            raise InputError(f"The gain is {gain}; give a factor above 0.")
        if not step > 0:
            return gain or 1.0
        if gain is None and not self._is_within(step, _UNITS_FACTOR):
            return self._gain_between_units(step, source)
        gain = gain or 1.0
        if not self.tolerates(step * gain):
            warn(
                "unlike_training_amplitude",
                f"is unlike the training data in size: {self._comparison(step * gain)}. "
                "That may be real, so it is not rescaled. If its units differ, --gain sets the "
                "factor.",
                source,
            )
        return gain

    def tolerates(self, step: float) -> bool:
        """Tell whether traces with this mean absolute step are like the training data in size."""
        return self._is_within(step, _TOLERATED_FACTOR)

    def scaled(self, factor: float) -> "Amplitude":
        return Amplitude(factor * self.step, factor * self.lowest, factor * self.highest)

    def silent_gain_for(self, step: float) -> float:
        """The factor that `gain_for` would find, without its messages."""
        return 1.0 if self._is_within(step, _UNITS_FACTOR) else self._guess_units(step)[0]

    def _guess_units(self, step: float) -> tuple[float, bool]:
        """The factor, and whether it is certain."""
        # Units mostly differ by a power of ten. Using one keeps real differences in amplitude.
        nearest = round(math.log10(self.step / step))
        powers = [nearest + offset for offset in (0, -1, 1)]
        gains = [10.0**power for power in powers if abs(power) >= _SMALLEST_UNITS_POWER]
        fitting = [gain for gain in gains if self._is_within(step * gain, _FITTING_FACTOR)]
        gain = fitting[0] if fitting else self.step / step
        return gain, len(fitting) == 1 and self._is_within(step * gain, 1)

    def _gain_between_units(self, step: float, source: object) -> float:
        gain, is_certain = self._guess_units(step)
        message = (
            f"{self._comparison(step)}. It is taken to be in other units and multiplied "
            f"by {gain:.3g}; --gain sets the factor (1 for none)."
        )
        if is_certain:
            notice("units_converted", message, source)
        else:
            doubt = "This factor is a guess, and may hide a real change of amplitude."
            warn("units_guessed", f"{message} {doubt}", source)
        return gain

    def _is_within(self, step: float, factor: float) -> bool:
        return self.lowest / factor <= step <= self.highest * factor

    def _comparison(self, step: float) -> str:
        return (
            f"its mean step from frame to frame is {step:.3g}, and the model was trained on "
            f"{self.lowest:.3g} to {self.highest:.3g}"
        )
