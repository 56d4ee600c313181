"""A network that the user wrote: a plain `nn.Module` over dense adjacency stacks."""

import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from mvgcnn.core import InputError
from mvgcnn.graphs import adjacency_stacks, packed_size
from mvgcnn.models.network import Network, Shape

NetworkClass = Callable[..., nn.Module]


class CustomNetwork(Network):
    """A wrapper that unpacks the graphs for the user's module, and checks what that returns."""

    wraps_user_class = True
    avoids_batches_of_one = True

    def __init__(self, shape: Shape, user_class: NetworkClass, options: dict[str, Any]) -> None:
        super().__init__(shape)
        self.outputs = shape.states
        self.name = getattr(user_class, "__name__", "The network")
        counts = {"regions": shape.regions, "frames": shape.frames, "states": shape.states}
        if isinstance(user_class, nn.Module) or not callable(user_class):
            raise InputError("network= takes the class itself, such as MyNet, and not an instance.")
        try:
            inspect.signature(user_class).bind(**counts, **options)
        except TypeError as error:
            arguments = ", ".join(f"{name}=" for name in (*counts, *options))
            raise InputError(
                f"{self.name} must take ({arguments}), and does not: {error}."
            ) from error
        self.module = user_class(**counts, **options)
        if not isinstance(self.module, nn.Module) or not list(self.module.parameters()):
            raise InputError(f"{self.name} must be a torch.nn.Module with weights to train.")
        self._layers_in_order = self._trial_forward()

    def forward(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        dtype = next(self.parameters()).dtype
        weight = self.shape.graph.weight
        stacks = adjacency_stacks(packed, traces, self.shape.frames, weight, dtype=dtype)
        logits = self.module(stacks)
        expected = (len(packed), self.shape.states)
        returned = tuple(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
        if returned != expected:
            raise InputError(
                f"{self.name} must return logits (batch, state), here {expected}, "
                f"and returns {returned}."
            )
        return logits

    def public_module(self) -> nn.Module:
        return self.module

    def last_layer(self) -> nn.Module:
        layers = [layer for layer in self._layers_in_order if list(layer.parameters(recurse=False))]
        return layers[-1]

    def embed(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        return self._features_and_logits(packed, traces)[0]

    def ends_in_linear_layer(self) -> bool:
        layer = self.last_layer()
        if not isinstance(layer, nn.Linear) or layer.bias is None:
            return False
        with torch.no_grad():
            features, logits = self.eval()._features_and_logits(*self._empty_inputs())
            runs_once = self._layers_in_order.count(layer) == 1
            return runs_once and features.ndim == 2 and torch.equal(layer(features), logits)

    def _features_and_logits(self, packed: Tensor, traces: Tensor) -> tuple[Tensor, Tensor]:
        """Return the input of the last layer, and the network's logits."""
        features = list[Tensor]()
        layer = self.last_layer()
        with layer.register_forward_pre_hook(lambda _, inputs: features.append(inputs[0])):
            logits = self(packed, traces)
        return features[-1], logits

    def _empty_inputs(self) -> tuple[Tensor, Tensor]:
        traces = torch.zeros(2, self.shape.regions, self.shape.frames, device=self.device)
        packed_shape = (2, self.shape.regions, packed_size(self.shape.frames))
        return traces.new_zeros(packed_shape, dtype=torch.uint8), traces

    def attention_layer(self) -> nn.Module | None:
        convolutions = [layer for layer in self._layers_in_order if isinstance(layer, nn.Conv2d)]
        return convolutions[-1] if convolutions else None

    def _trial_forward(self) -> list[nn.Module]:
        """Run two empty graphs through it, which also gives lazy layers their sizes.

        Returns its layers in the order in which they start, which need not be that of `__init__`.
        """
        started = list[nn.Module]()
        with ExitStack() as hooks, torch.no_grad():
            for layer in self.module.modules():
                hook = layer.register_forward_pre_hook(lambda module, _: started.append(module))
                hooks.callback(hook.remove)
            self.eval()(*self._empty_inputs())
        self.train()
        return started


def import_class(name: str) -> Any:
    """Import what the user names, such as my_nets.MyNet. Never call it with a name from a file."""
    try:
        with importing_from_working_directory():
            return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be imported ({error}). Write module.Class, with the module in the "
            "working directory or on PYTHONPATH."
        ) from error


@contextmanager
def importing_from_working_directory() -> Iterator[None]:
    """Add the working directory to the import path, which a console command does not do.

    It is added last, so that it hides no installed library.
    """
    folder = str(Path.cwd())
    if folder in sys.path:
        yield
        return
    sys.path.append(folder)
    try:
        yield
    finally:
        with suppress(ValueError):
            sys.path.remove(folder)
