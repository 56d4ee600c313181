"""Print today's public interface as JSON. A release keeps it in tests/interface/<version>.json."""

import ast
import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import typer
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from mvgcnn.cli.main import app

ROOT = Path(__file__).resolve().parents[1]
ANALYSES = ("heartbeat", "maxclique", "potentials", "quantile")
# The members of the classes in `mvgcnn.__all__` that later releases keep, in the order in which the
# reference shows them. All other members are internal.
PUBLIC_MEMBERS = {
    "Traces": "values regions rate_hz times_s frames flags warnings scoring simulated path",
    "Hypnogram": (
        "warnings table states labels manual probabilities confidence simulated notices failures "
        "smooth statistics agreement bouts review of_subject plot "
        "write_report to_csv to_bids to_mat"
    ),
    "Explanation": (
        "epochs traces gradcam attention_by_lag region_importance "
        "warnings simulated notices failures figures write_report"
    ),
    "Comparison": "warnings subjects hourly tests bout_lengths activity_tests simulated",
    "Activity": "warnings regions states level power connectivity transitions simulated",
    "Model": (
        "states regions rate_hz epoch_s frames network "
        "predict_proba gradcam gradcam_layer region_importance save"
    ),
    "Run": "model metrics folder folds",
    "StackDataModule": (
        "regions frames states epochs train_dataloader val_dataloader test_dataloader"
    ),
    "InputError": "",
}


def python_names():
    """Return the parameters of each public function and method, and None for other names."""
    names = {}
    for module in ("mvgcnn", *(f"mvgcnn.analyses.{name}" for name in ANALYSES)):
        package = importlib.import_module(module)
        for name in package.__all__:
            value = getattr(package, name)
            names[f"{module}:{name}"] = parameters(value)
            if module == "mvgcnn" and inspect.isclass(value):
                for member in public_members(value):
                    names[f"{module}:{name}.{member}"] = parameters(getattr(value, member, None))
    return names


def public_members(kind):
    """List the public members of a class in `mvgcnn.__all__`. Each must exist."""
    members = PUBLIC_MEMBERS[kind.__name__].split()
    for member in members:
        if not has_member(kind, member):
            raise ValueError(f"{kind.__name__}.{member} is public, but does not exist.")
    return members


def has_member(kind, name):
    """Tell whether a class has a method, a property, a field or an attribute of this name."""
    if hasattr(kind, name):
        return True
    if dataclasses.is_dataclass(kind):
        return name in [field.name for field in dataclasses.fields(kind)]
    return re.search(rf"self\.{name} = ", inspect.getsource(kind)) is not None


def parameters(value):
    """Return the names by which a function or class can be called; None if it is not callable."""
    is_released_call = inspect.isfunction(value) or (
        inspect.isclass(value) and ".analyses." in value.__module__
    )
    if not is_released_call:
        return None
    named = [
        one
        for one in inspect.signature(value).parameters.values()
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]
    return {
        "positional": [one.name for one in named if one.kind != one.KEYWORD_ONLY],
        "keyword": [one.name for one in named if one.kind == one.KEYWORD_ONLY],
        "required": [one.name for one in named if one.default is one.empty],
    }


def command_flags(command=None, words=()):
    """Return the flags of each command."""
    command = command or typer.main.get_command(app)
    if not getattr(command, "commands", None):
        spellings = [flag for one in command.params for flag in one.opts + one.secondary_opts]
        return {" ".join(words): sorted({"--help", *(s for s in spellings if s.startswith("--"))})}
    flags = {}
    for name, inner in command.commands.items():
        flags |= command_flags(inner, (*words, name))
    return flags


def config_keys():
    """Return the keys of the default config under "", and those of choices such as model=lag."""
    files = sorted(ROOT.glob("conf/*/*.yaml"))
    keys = {}
    for choice in ("", *(f"{file.parent.name}={file.stem}" for file in files)):
        with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
            config = compose("config", choice.split())
        keys[choice] = dotted_keys(OmegaConf.to_container(config))
    return keys


def dotted_keys(config, prefix=""):
    """List the keys of nested dictionaries, as in trainer.max_epochs."""
    keys = []
    for name, value in config.items():
        keys.append(f"{prefix}{name}")
        if isinstance(value, dict):
            keys += dotted_keys(value, f"{prefix}{name}.")
    return keys


def message_codes():
    """Return the codes of notices and those of warnings, as they stand in the source."""
    codes = {"notice": set(), "warning": set()}
    for path in ROOT.glob("mvgcnn/**/*.py"):
        for call in ast.walk(ast.parse(path.read_bytes())):
            if not isinstance(call, ast.Call):
                continue
            name = ast.unparse(call.func).split(".")[-1]
            texts = [argument.value for argument in call.args if isinstance(argument, ast.Constant)]
            if name == "Message" and len(texts) > 1:
                codes[texts[0]].add(texts[1])
            elif name in ("notice", "warn") and texts:
                codes["warning" if name == "warn" else name].add(texts[0])
    return {level: sorted(found) for level, found in codes.items()}


if __name__ == "__main__":
    interface = {
        "python": python_names(),
        "flags": command_flags(),
        "config": config_keys(),
        "codes": message_codes(),
    }
    print(json.dumps(interface, indent=1))
