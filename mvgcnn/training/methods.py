"""The methods paragraph of a run or a sweep, from its settings and from what its metrics record.

A `config` has a job's settings by dotted key. A fit is a single run, or one fold.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from mvgcnn.graphs import GraphSettings
from mvgcnn.models import NETWORKS, describe_network
from mvgcnn.report import counted, state_title
from mvgcnn.sleep import MIN_EPOCHS_TO_JUDGE
from mvgcnn.training.run_folder import Metrics

Config = Mapping[str, Any]

_SPLITS = {
    "subject": "The data were split by subject, so that none was in two parts.",
    "epoch": "The epochs were split at random, so subjects were shared between the parts.",
    "block": "Recordings were split in contiguous blocks, so the parts shared subjects.",
    "manifest": "The recordings were assigned to training, validation and test beforehand.",
    "loso": "In a cross-validation, each subject was the test set in turn.",
    "kfold": "In a cross-validation, each of {folds} groups of subjects was the test set in turn.",
}
_PARTS = {"train": "training", "val": "validation", "test": "test", "holdout": "held-out"}
_KEPT = {
    "kappa": "the pass with the highest validation kappa",
    "accuracy": "the pass with the highest validation accuracy",
    "loss": "the pass with the lowest validation loss",
    "last": "the last pass",
}
_BALANCE = {
    "weights": "States were weighted in the loss by the inverse of their frequency.",
    "sampling": "All states were sampled equally often.",
}


def describe_fits(fits: Sequence[tuple[Config, Metrics]]) -> list[str]:
    """Return the sentences that are true of all these fits."""
    first, *others = (_describe_fit(config, metrics) for config, metrics in fits)
    return [sentence for sentence in first if all(sentence in other for other in others)]


def _describe_fit(config: Config, metrics: Metrics) -> list[str]:
    """Describe one fit. A sentence holds few facts, since a sweep drops those that vary."""
    model = metrics["model"]
    states = ", ".join(map(state_title, model["states"]))
    sentences = [
        f"Epochs were classified into {len(model['states'])} states ({states}).",
        f"The input came from {counted(len(model['regions']), 'region')}.",
        f"The frame rate was {model['rate_hz']:g} Hz.",
        f"An epoch lasted {model['epoch_s']:g} s.",
        *describe_network(model["network"], GraphSettings(**model["graph"])),
        *_describe_split(config, metrics["split"]),
        *_describe_training(config, metrics),
    ]
    if model.get("temperature", 1) != 1:
        sentences.append(
            "Probabilities were calibrated on the validation set by temperature scaling (Guo et "
            "al., 2017)."
        )
    if metrics["test"]["epochs"] >= MIN_EPOCHS_TO_JUDGE:  # or the report gives neither
        sentences.append("Accuracy and Cohen's kappa were computed over epochs, without smoothing.")
    return sentences


def _describe_split(config: Config, split: Metrics) -> list[str]:
    epochs = split["epochs"]
    subjects = {part: len(names) for part, names in split.get("subjects", {}).items()}
    if split.get("fits_on_all"):
        size = f"{counted(epochs['train'], 'epoch')} of {counted(subjects['train'], 'subject')}"
        return [f"The model was fitted on all {size}, and cross-validated over these epochs."]
    sentences = [_SPLITS[split["method"]].format(folds=config.get("split.folds"))]
    if subjects and split["method"] not in ("loso", "kfold"):
        parts = _joined([_PARTS[part] for part in subjects])
        sentences.append(f"The {parts} sets had {_joined(list(subjects.values()))} subjects.")
        sentences.append(f"The sets held {_joined([epochs[part] for part in subjects])} epochs.")
    return sentences


def _joined(items: Sequence[object]) -> str:
    return f"{', '.join(map(str, items[:-1]))} and {items[-1]}"


def _describe_training(config: Config, metrics: Metrics) -> list[str]:
    sentences = []
    if config.get("init"):
        name = config["init"]
        start = "the published weights (Zhang et al., 2022)" if name == "published" else name
        layers = "Only the last layer was" if config["freeze"] else "All layers were"
        sentences.append(f"{layers} fine-tuned, starting from {start}.")
    elif NETWORKS[metrics["model"]["network"]].is_regression:
        sentences.append("The regression's L2 penalty was chosen by the validation loss.")
    if config.get("augment.name", "none") != "none":
        sentences.append("The training traces were augmented at random, to imitate other rigs.")
    balance = config["loss.balance"]
    if not metrics.get("select"):
        # A regression has no batches to sample, and a correction by few labels has no weights.
        is_weighted = balance != "none" and not config.get("init")
        return [*sentences, _BALANCE["weights"]] if is_weighted else sentences
    if balance != "none":
        sentences.append(_BALANCE[balance])

    gamma = config["loss.gamma"]
    loss = f"focal loss (Lin et al., 2017) with gamma {gamma:g}" if gamma else "cross-entropy"
    optimizer = config.get("optimizer._target_", "AdamW").rpartition(".")[2]
    rate = config.get("optimizer.lr", config["model.lr"])
    schedule = "constant" if config["model.schedule"] == "constant" else "peak"
    decay = ", with a warm-up and a cosine decay" if schedule == "peak" else ""
    batch = f"{config['model.batch_size']}{'' if config['trainer.devices'] == 1 else ' per device'}"
    passes = len(metrics["history"])
    sentences += [
        f"Training minimized the {loss}.",
        f"The optimizer was {optimizer}, with a batch size of {batch}.",
        f"The {schedule} learning rate was {rate:g}{decay}.",
        f"Training made {passes} {'pass' if passes == 1 else 'passes'} through the data.",
    ]
    weight_decay = config.get("optimizer.weight_decay", config["model.weight_decay"])
    if weight_decay:
        may_be_raised = config.get("augment.decay_passes") and not config.get("init")
        least = "at least " if may_be_raised else ""
        sentences.append(f"The weight decay was {least}{weight_decay:g}.")
    if config.get("patience"):
        sentences.append(f"Early stopping had a patience of {config['patience']}.")
    return [*sentences, f"The weights of {_KEPT[metrics['select']]} were kept."]
