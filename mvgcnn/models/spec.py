"""Everything about a model but its weights: which network it is, and what it was trained on."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mvgcnn.core import InputError, notice, warn
from mvgcnn.data import EpochLayout, NetworkInput, TrainedOn, TrainingProfile
from mvgcnn.graphs import GraphSettings
from mvgcnn.imaging import PAPER_REGIONS
from mvgcnn.io import DEFAULT_EPOCH_S, PAPER_RATE_HZ, SLEEP_STATES
from mvgcnn.models.bandpower import BandPowerNetwork
from mvgcnn.models.custom import CustomNetwork, NetworkClass
from mvgcnn.models.lag import LagNetwork, SequenceNetwork
from mvgcnn.models.network import Network, Shape
from mvgcnn.models.paper import PaperNetwork
from mvgcnn.sleep import Transitions

# The names that `model=` takes, and that model files store.
NETWORKS: dict[str, type[Network]] = {
    "paper": PaperNetwork,
    "lag": LagNetwork,
    "sequence": SequenceNetwork,
    "bandpower": BandPowerNetwork,
    "custom": CustomNetwork,
}

# By what factor a recording's mean step may lie outside the range of the training data.
_FITTING_FACTOR = 1.5  # for a guess at its units to fit
_TOLERATED_FACTOR = 2.0  # without a warning
_UNITS_FACTOR = 20.0  # Anesthesia or a seizure can change a signal's size tenfold, but not by this.
_MIN_UNITS_POWER = 2  # percent


@dataclass(frozen=True)
class Loss:
    """What a network was trained with: the settings `loss.gamma` and `loss.balance`."""

    gamma: float
    balance: str = "none"


@dataclass(frozen=True)
class Amplitude:
    """The size of the training data, for the networks that are sensitive to scale.

    Attributes:
        step: The mean absolute step from frame to frame.
        lowest, highest: The extremes of that step over each state of each recording.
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

    def silent_gain_for(self, step: float) -> float:
        """Return the factor that `gain_for` would find, without its messages."""
        return 1.0 if self._is_within(step, _UNITS_FACTOR) else self._guess_units(step)[0]

    def tolerates(self, step: float) -> bool:
        """Tell whether traces with this mean absolute step are like the training data in size."""
        return self._is_within(step, _TOLERATED_FACTOR)

    def scaled(self, factor: float) -> "Amplitude":
        """Return the amplitude of the same data in units that are `factor` times smaller."""
        return Amplitude(factor * self.step, factor * self.lowest, factor * self.highest)

    def _guess_units(self, step: float) -> tuple[float, bool]:
        """Return the factor to the training data's units, and whether it is certain."""
        # Units mostly differ by a power of ten. Using one keeps real differences in amplitude.
        nearest = round(math.log10(self.step / step))
        powers = [nearest, nearest - 1, nearest + 1]
        gains = [10.0**power for power in powers if abs(power) >= _MIN_UNITS_POWER]
        fitting = [gain for gain in gains if self._is_within(step * gain, _FITTING_FACTOR)]
        gain = fitting[0] if fitting else self.step / step
        return gain, len(fitting) == 1 and self._is_within(step * gain, 1)

    def _gain_between_units(self, step: float, source: object) -> float:
        gain, is_certain = self._guess_units(step)
        sentence = (
            f"{self._comparison(step)}. It is taken to be in other units and multiplied "
            f"by {gain:.3g}; --gain sets the factor (1 for none)."
        )
        if is_certain:
            notice("units_converted", sentence, source)
        else:
            doubt = "This factor is a guess, and may hide a real change of amplitude."
            warn("units_guessed", f"{sentence} {doubt}", source)
        return gain

    def _is_within(self, step: float, factor: float) -> bool:
        return self.lowest / factor <= step <= self.highest * factor

    def _comparison(self, step: float) -> str:
        return (
            f"its mean step from frame to frame is {step:.3g}, and the model was trained on "
            f"{self.lowest:.3g} to {self.highest:.3g}"
        )


@dataclass(frozen=True)
class ModelSpec:
    """What a model file stores beside the weights and the atlas.

    Attributes:
        regions: The network's input channels, in order.
        source_regions: All channels of the training data, of which `regions` may be some.
        epoch_s: How much of the signal the network sees.
        step_s: The length of the scored epochs that it was trained on.
        network: Its name in `NETWORKS`.
        merged_states: Labels that count as one of `states`, such as rem as sleep.
        amplitude: None unless the network `depends_on_units`.
        temperature: What the logits are divided by; 1 if none was fitted.
        loss: None if the model's file does not state it.
        profile: What the training epochs looked like; None if the model's file does not say.
        class_name: The class of a custom network. It is only shown, never imported.
        validation_kappa: The kappa on the validation set; None if it is not known.
        trained_on: The recordings and epochs that it was trained or tuned on, where that is known.
        rig_steps: The steps of a rig that all its training data had, where that is known.
    """

    states: tuple[str, ...]
    regions: tuple[str, ...]
    source_regions: tuple[str, ...]
    rate_hz: float
    epoch_s: float
    step_s: float
    _: KW_ONLY
    graph: GraphSettings = field(default_factory=GraphSettings)
    network: str = "paper"
    network_options: dict[str, Any] = field(default_factory=dict)
    merged_states: dict[str, str] = field(default_factory=dict)
    amplitude: Amplitude | None = None
    transitions: Transitions | None = None
    temperature: float = 1.0
    simulated: bool = False
    loss: Loss | None = None
    profile: TrainingProfile | None = None
    class_name: str | None = None
    validation_kappa: float | None = None
    trained_on: TrainedOn = field(default_factory=dict)
    rig_steps: tuple[str, ...] = ()

    @property
    def network_type(self) -> type[Network]:
        """The subclass of `Network`, which says what the network can do."""
        return NETWORKS[self.network]

    @property
    def layout(self) -> EpochLayout:
        """How recordings are cut into epochs for this model."""
        return EpochLayout(self.rate_hz, self.epoch_s, self.step_s)

    @property
    def network_input(self) -> NetworkInput:
        """What the network takes from a recording that it scores."""
        return NetworkInput(
            layout=self.layout,
            regions=self.regions,
            source_regions=self.source_regions,
            merged_states=self.merged_states,
            for_scoring=True,
            has_context=self.has_context,
        )

    @property
    def has_context(self) -> bool:
        """Whether the network also sees neighbouring epochs, and the recording's baseline."""
        return self.network_type.context_for(self.network_options) > 0

    @property
    def depends_on_units(self) -> bool:
        """Whether the network sees the size of the traces, and so needs an `amplitude`."""
        gets_traces = self.network_type.needs_traces or self.graph.weight is not None
        return gets_traces and not self.has_context

    @property
    def attends_to_time_only(self) -> bool:
        """Whether its Grad-CAM maps hold nothing but their diagonal."""
        return self.network_type.attends_to_time_only

    @property
    def focal_gamma(self) -> float | None:
        """The gamma of the focal loss that flattens the outputs: 0 for none, None if not known."""
        if self.temperature != 1 or self.network_type.is_regression:
            return 0.0
        return self.loss.gamma if self.loss else None

    def gain_for(self, step: float, gain: float | None, source: object) -> float:
        """Return the factor to the training data's units, as `Amplitude.gain_for` does."""
        return self.amplitude.gain_for(step, gain, source) if self.amplitude else 1.0

    def build_network(self, user_class: NetworkClass | None = None) -> Network:
        """Make the network, with random weights. `user_class` is for a custom one."""
        shape = Shape(len(self.regions), self.layout.frames, len(self.states), self.graph)
        build: Any = self.network_type
        if self.network_type.wraps_user_class:
            return build(shape, user_class, self.network_options)
        try:
            return build(shape, **self.network_options)
        except (TypeError, ValueError, RuntimeError) as error:
            build(shape)  # If it also fails with its defaults, the bug is ours, and is raised here.
            raise InputError(
                f"The {self.network} network cannot take the options {self.network_options}."
            ) from error


def describe_network(network: str, graph: GraphSettings) -> list[str]:
    """Return the sentences of a methods paragraph on a network and the graphs that it takes."""
    kind = NETWORKS[network]
    sentences = [f"The classifier was {kind.description}."]
    if kind.needs_graphs:
        sentences.append(
            f"Each region's trace was turned into a {graph.kind} visibility graph (after Lacasa et "
            "al., 2008), and the graphs were stacked into a multiplex (Zhang et al., 2022)."
        )
        if graph.penetrable_limit:
            sentences.append(f"The graphs' penetrable limit was {graph.penetrable_limit}.")
        if graph.weight:
            sentences.append(f"Edges were weighted ({graph.weight.replace('_', ' ')}).")
    return sentences


def paper_spec(**changes: Any) -> ModelSpec:
    """Return the spec of the paper's model, with `changes` to its fields.

    That model has three states, 36 regions, and epochs of 10 s at 16.8 Hz.
    """
    fields: dict[str, Any] = {
        "states": SLEEP_STATES,
        "regions": PAPER_REGIONS,
        "source_regions": PAPER_REGIONS,
        "rate_hz": PAPER_RATE_HZ,
        "epoch_s": DEFAULT_EPOCH_S,
        "step_s": DEFAULT_EPOCH_S,
    }
    return ModelSpec(**fields | changes)
