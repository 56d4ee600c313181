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
    """Unpacks the graphs for the user's module, and checks what it gives back."""

    def __init__(self, shape: Shape, network_class: NetworkClass, options: dict[str, Any]) -> None:
        super().__init__(shape)
        self.outputs, self.needs_traces = shape.states, shape.graph.weight is not None
        self.name = getattr(network_class, "__name__", "The network")
        counts = {"regions": shape.regions, "frames": shape.frames, "states": shape.states}
        if isinstance(network_class, nn.Module) or not callable(network_class):
            raise InputError("network= takes the class itself, such as MyNet, and not an instance.")
        try:
            inspect.signature(network_class).bind(**counts, **options)
        except TypeError as error:
            arguments = ", ".join(f"{name}=" for name in (*counts, *options))
            raise InputError(
                f"{self.name} must take ({arguments}), and does not: {error}."
            ) from error
        self.module = network_class(**counts, **options)
        if not isinstance(self.module, nn.Module) or not list(self.module.parameters()):
            raise InputError(f"{self.name} must be a torch.nn.Module with weights to train.")
        self._layers_in_order = self._trial_forward()

    def forward(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        shape, dtype = self.shape, next(self.parameters()).dtype
        logits = self.module(
            adjacency_stacks(packed, traces, shape.frames, shape.graph.weight, dtype)
        )
        found = tuple(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
        if found != (len(packed), shape.states):
            raise InputError(
                f"{self.name} must return logits (batch, state), here "
                f"{(len(packed), shape.states)}, and returns {found}."
            )
        return logits

    def public_module(self) -> nn.Module:
        return self.module

    def last_layer(self) -> nn.Module:
        return [layer for layer in self._layers_in_order if list(layer.parameters(False))][-1]

    def embed(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        return self._through_last_layer(packed, traces)[0]

    def ends_in_linear_layer(self) -> bool:
        layer = self.last_layer()
        if not isinstance(layer, nn.Linear) or layer.bias is None:
            return False
        with torch.no_grad():
            taken, logits = self.eval()._through_last_layer(*self._empty_inputs())
            is_once = self._layers_in_order.count(layer) == 1
            return is_once and taken.ndim == 2 and torch.equal(layer(taken), logits)

    def _through_last_layer(self, packed: Tensor, traces: Tensor) -> tuple[Tensor, Tensor]:
        """What the last layer takes, and the network's logits."""
        taken = list[Tensor]()
        with self.last_layer().register_forward_pre_hook(lambda _, given: taken.append(given[0])):
            logits = self(packed, traces)
        return taken[-1], logits

    def _empty_inputs(self) -> tuple[Tensor, Tensor]:
        regions, frames = self.shape.regions, self.shape.frames
        packed = torch.zeros(2, regions, packed_size(frames), dtype=torch.uint8, device=self.device)
        return packed, torch.zeros(2, regions, frames, device=self.device)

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
