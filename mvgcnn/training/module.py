"""The LightningModule, with its optimizer and the history of its passes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.nn.modules.batchnorm import _BatchNorm, _NormBase
from torchmetrics import MeanMetric, MetricCollection
from torchmetrics.classification import MulticlassAccuracy, MulticlassCohenKappa

from mvgcnn.core import InputError
from mvgcnn.data import PADDING, Batch
from mvgcnn.models import FocalLoss, Network, state_logits
from mvgcnn.training.callbacks import build_component
from mvgcnn.training.settings import LAST, Settings

STEPS_PER_CHECK = 100  # for divergence, which waits for the device

_MAX_LOSS = 1e6
_WARM_UP_SHARE = 0.05
_MIN_DECAY_STEPS = 150
_KERAS_EPSILON = 1e-7


@dataclass
class History:
    """The metrics of each pass, and which pass is the best so far.

    Attributes:
        passes: One record per pass, with its number and its metrics.
        best_pass: The number of the pass whose weights are kept.
        was_stopped: Whether a callback or a limit ended the run early.
    """

    passes: list[dict[str, float]] = field(default_factory=list)
    best_pass: int = 0
    was_stopped: bool = False

    @classmethod
    def from_checkpoint(cls, checkpoint: dict[str, Any], select: str) -> "History":
        """Read the history. Version 1 does not store its best pass, so `select` finds it again."""
        passes = checkpoint["history"]
        best_pass = checkpoint.get("best_pass", _best_pass(passes, select))
        return cls(passes, int(best_pass), checkpoint.get("was_stopped", False))

    @property
    def passes_done(self) -> int:
        """The number of the last finished pass."""
        return int(self.passes[-1]["pass"]) if self.passes else 0

    def add(self, record: dict[str, float], select: str) -> bool:
        """Record a pass, and return whether it is the best so far."""
        kept = [_rank(old, select) for old in self.passes if old["pass"] == self.best_pass]
        self.passes.append(record)
        is_best = not kept or _rank(record, select) > max(kept)
        if is_best:
            self.best_pass = int(record["pass"])
        return is_best

    def has_stalled(self, patience: int | None, select: str) -> bool:
        """Tell whether the last `patience` passes have brought no improvement."""
        best_pass = _best_pass(self.passes, "kappa") if select == LAST else self.best_pass
        return patience is not None and self.passes_done - best_pass >= patience

    def passes_left(self, settings: Settings, select: str) -> int:
        """Return how many passes are still to do, unless the run stops early."""
        if self.was_stopped or self.has_stalled(settings.patience, select):
            return 0
        return max(0, settings.trainer["max_epochs"] - self.passes_done)


class Classifier(pl.LightningModule):
    """A network in training. It logs train_loss, val_loss, val_accuracy and val_kappa per pass.

    It keeps its history and its best weights in its own checkpoint. One file then holds the whole
    state of a run, and a crash cannot leave a best and a last one that disagree.

    In the names of Lightning's hooks, an "epoch" is a pass.
    """

    def __init__(
        self, network: Network, state_weights: np.ndarray, settings: Settings, select: str
    ) -> None:
        super().__init__()
        self.network = network
        self.settings = settings
        self.select = select
        if settings.loss.balance == "sampling":  # the batches are balanced already
            state_weights = np.ones_like(state_weights)
        weights = torch.tensor(settings.loss.weight * state_weights).float()
        self.loss = FocalLoss(settings.loss.gamma, weights)
        states = network.shape.states
        self.val_loss = MeanMetric()
        metrics: dict[str, Any] = {
            "accuracy": MulticlassAccuracy(states, average="micro", ignore_index=PADDING),
            "kappa": MulticlassCohenKappa(states, ignore_index=PADDING),
        }
        self.val_metrics = MetricCollection(metrics, prefix="val_", compute_groups=False)
        self.history = History()
        self.best_weights: dict[str, Tensor] = {}
        self.learning_norms: list[_NormBase] = []  # those whose statistics are not held fixed

    def configure_optimizers(self) -> Any:
        settings = self.settings
        model = settings.model
        steps = self.trainer.estimated_stepping_batches
        # Decay would also wear away what an initial model knows.
        if settings.augment.decay_passes and model.weight_decay and not settings.init:
            decay_steps = settings.augment.decay_passes * self.trainer.num_training_batches
            decay = 1 / (model.lr * max(decay_steps, _MIN_DECAY_STEPS))
            model = replace(model, weight_decay=max(model.weight_decay, decay))
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimizer = make_optimizer(trained, replace(settings, model=model))

        def factor(step: int) -> float:
            if model.schedule == "constant":
                return 1.0
            warm_up = min(1, (step + 1) / (_WARM_UP_SHARE * steps))
            return warm_up * (1 + math.cos(math.pi * step / steps)) / 2

        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    def on_train_start(self) -> None:
        if self.network.runs_fused():
            # Idle threads would spin after every step, on the cores that the fused kernels need.
            torch.set_num_threads(1)

    def on_train_epoch_start(self) -> None:
        # Not a torchmetrics mean, whose checks would wait for the device in every step.
        self.loss_sum = torch.zeros((), dtype=torch.float32, device=self.device)
        self.epochs_seen = 0
        # So that dropout draws the same in a resumed run as in an unbroken one.
        entropy = [self.settings.seed, self.current_epoch, self.global_rank]
        torch.manual_seed(int(np.random.SeedSequence(entropy).generate_state(1)[0]))
        if self.settings.freeze:
            self.network.eval()  # batch norm keeps its statistics too
        elif self.settings.init:
            # The last layer was just fitted under these statistics, and small batches upset them.
            for layer in self.network.modules():
                if isinstance(layer, _BatchNorm):
                    layer.eval()
        norms = [layer for layer in self.network.modules() if isinstance(layer, _NormBase)]
        self.learning_norms = [norm for norm in norms if norm.training and norm.track_running_stats]

    def training_step(self, batch: Batch, _: int) -> Tensor:
        *inputs, labels = batch
        loss = self.loss(state_logits(self.network(*inputs)), labels)
        self.loss_sum += loss.detach() * len(labels)
        self.epochs_seen += len(labels)
        return loss

    def on_train_batch_end(self, _: Any, batch: Batch, number: int) -> None:
        if (number + 1) % STEPS_PER_CHECK == 0:
            self._checked_train_loss()

    def on_train_epoch_end(self) -> None:
        self._checked_train_loss()  # trainer.max_steps can end a pass without validation

    def on_validation_start(self) -> None:
        if not self.learning_norms:
            return
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        precision = self.trainer.precision_plugin
        batches = (
            data.dataset.on_device(precision.convert_input(batch), self.device)
            for batch in data.training_sample(self.current_epoch)
        )
        with precision.val_step_context(), torch.no_grad():
            self._measure_norm_statistics(batches)

    def validation_step(self, batch: Batch, _: int) -> None:
        *inputs, labels = batch
        logits = state_logits(self.network(*inputs))
        self.val_metrics.update(logits.argmax(dim=1), labels)
        counted = labels != PADDING
        loss = self.loss(logits[counted], labels[counted])
        # A batch of nothing but padding has no loss. One that overflowed must not look perfect.
        self.val_loss.update(loss.nan_to_num(_MAX_LOSS, _MAX_LOSS), counted.sum())

    def on_validation_epoch_end(self) -> None:
        values = {"train_loss": self._checked_train_loss(), "val_loss": self.val_loss.compute()}
        values |= self.val_metrics.compute()
        self.val_loss.reset()
        self.val_metrics.reset()
        record: dict[str, float] = {"pass": self.current_epoch + 1}
        record |= {name: float(value) for name, value in values.items()}
        self.log_dict({name: float(value) for name, value in record.items()}, sync_dist=True)
        if self.history.add(record, self.select):
            state = self.network.state_dict()
            self.best_weights = {name: tensor.cpu().clone() for name, tensor in state.items()}
        if self.history.has_stalled(self.settings.patience, self.select):
            self.trainer.should_stop = True

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        has_enough = self.history.passes_done >= (self.trainer.min_epochs or 0)
        checkpoint["history"] = self.history.passes
        checkpoint["best_pass"] = self.history.best_pass
        checkpoint["best_weights"] = self.best_weights
        checkpoint["was_stopped"] = bool(self.trainer.should_stop and has_enough)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = History.from_checkpoint(checkpoint, self.settings.select)
        self.best_weights = checkpoint["best_weights"]
        if not self.settings.optimizer:  # the checkpoint's kernel may not be this run's
            device = self.trainer.strategy.root_device
            for group in checkpoint["optimizer_states"][0]["param_groups"]:
                group.update(_adamw_kernel(self.parameters(), device, self.settings))

    def _checked_train_loss(self) -> Tensor:
        """Return the mean loss so far in this pass, and stop if training has diverged.

        The mean is over all processes, so that all of them stop together.
        """
        mean = self.trainer.strategy.reduce(self.loss_sum / max(self.epochs_seen, 1))
        # The last step's loss was taken before that step changed the weights.
        is_finite = [values.isfinite().all() for values in (mean, *self.parameters())]
        if not torch.stack(is_finite).all():
            raise InputError(
                "Training diverged: the loss is not finite. "
                "Lower model.lr, or raise trainer.precision."
            )
        return mean

    def _measure_norm_statistics(self, batches: Iterable[Batch]) -> None:
        """Replace the running statistics of batch norm by their mean over the batches.

        They lag some tens of steps behind the weights. In a run of few steps they never catch up,
        and the model is then wrong in use although its training loss looks perfect.

        The network must be in eval mode, so that dropout is off as it is in use.
        """
        momenta = {norm: norm.momentum for norm in self.learning_norms}
        for count, (*inputs, _) in enumerate(batches, 1):
            for norm in momenta:
                norm.train()
                norm.momentum = 1 / count
            self.network(*inputs)
        for norm, momentum in momenta.items():
            norm.eval()
            norm.momentum = momentum


def make_optimizer(weights: Sequence[Tensor], settings: Settings) -> torch.optim.Optimizer:
    """Make AdamW, or the optimizer that the user names in the keys `optimizer.*`."""
    model = settings.model
    if not settings.optimizer:
        kernel = _adamw_kernel(weights, weights[0].device, settings)
        return torch.optim.AdamW(
            weights, model.lr, eps=_KERAS_EPSILON, weight_decay=model.weight_decay, **kernel
        )
    defaults = {"lr": model.lr}
    if model.weight_decay:
        defaults["weight_decay"] = model.weight_decay
    node = defaults | settings.optimizer
    return build_component("optimizer", node, torch.optim.Optimizer, iter(weights))


def _adamw_kernel(
    weights: Iterable[Tensor], device: torch.device, settings: Settings
) -> dict[str, Any]:
    """Choose AdamW's fused step where it can be used.

    It is faster, and the only one that does not wait for a GPU under 16-mixed.
    """
    # Under mixed precision Lightning refuses to clip the gradients of a fused optimizer.
    is_fused = (
        not settings.trainer.get("gradient_clip_val")
        and device.type in ("cpu", "cuda")
        and all(weight.is_floating_point() for weight in weights)
    )
    return {"fused": is_fused, "foreach": not is_fused}


def _best_pass(passes: list[dict[str, float]], select: str) -> int:
    return int(max(passes, key=lambda record: _rank(record, select), default={"pass": 0})["pass"])


def _rank(record: dict[str, float], select: str) -> tuple[float, float]:
    """Rank a pass; higher is better. The loss decides ties, and passes without a kappa."""
    if select == LAST:
        return record["pass"], 0.0
    merit = 0.0 if select == "loss" else record[f"val_{select}"]
    if math.isnan(merit):
        merit = -math.inf
    return merit, -record["val_loss"]
