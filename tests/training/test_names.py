"""A subject, a path or a variable stays as it was typed, though Hydra would read a number."""

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

import mvgcnn
from mvgcnn import InputError
from mvgcnn.training.config import compose_config, prepare_overrides
from tests.builders import read_json

NAMES = ["1_2", "3.10", "007", "1e3", "true", "inf", "+5", "Maus ü (alt)", "a=b"]
KEYS = ["split.holdout", "regions", "data.path", "data.variable", "data.rig", "data.atlas", "init"]


def values_of(argument, *flags):
    *_, prepared = prepare_overrides([*flags, argument])
    override = OverridesParser.create().parse_override(prepared)
    return list(override.sweep_iterator()) if override.is_sweep_override() else [override.value()]


def plain(value):
    return (
        [plain(item) for item in value]
        if isinstance(value, list)
        else getattr(value, "text", value)
    )


@pytest.mark.parametrize("key", KEYS)
def test_a_name_stays_text(key):
    for name in NAMES:
        assert values_of(f"{key}={name}") == values_of(f"++{key}='{name}'") == [name]
    for swept in (",".join(NAMES), f"choice({', '.join(NAMES)})"):
        assert plain(values_of(f"{key}={swept}", "-m")) == NAMES
    assert plain(values_of(f"{key}=null,1_2", "-m")) == [None, "1_2"]


def test_lists_and_sweeps_over_lists():
    config = compose_config([f"split.holdout=[{', '.join(NAMES)}, 'a,b']", "regions=[]"])
    assert (config.split.holdout, config.regions) == ([*NAMES, "a,b"], [])
    swept = values_of("split.holdout=[1_2,3.10],007,[1e3]", "-m")
    assert plain(swept) == [["1_2", "3.10"], "007", ["1e3"]]
    assert values_of("split.holdout=range(1,3)", "-m") == [1, 2]
    once = prepare_overrides(["-m", "split.holdout=[1_2,'a,b'],c"])
    assert prepare_overrides(once) == once  # the processes of a cluster job run the line again


def test_the_case_of_a_subject_called_1_2(shared, cli, tmp_path):
    settings = [
        "data=manifest",
        f"data.path={shared / 'cases/cohort/cohort.csv'}",
        "model=bandpower",
    ]
    settings += ["epoch.seconds=4"]
    assert cli("train", *settings, "split.holdout=1_2", f"hydra.run.dir={tmp_path}").status == 0
    assert read_json(tmp_path / "metrics.json")["split"]["subjects"]["holdout"] == ["1_2"]
    # A YAML file has made a number of it before mvgcnn sees it.
    config = compose_config(settings)
    config.split.holdout = OmegaConf.create("name: 1_2").name
    with pytest.raises(InputError, match="any of the subjects 1_2, 12"):
        mvgcnn.train(config, out=tmp_path / "other")
