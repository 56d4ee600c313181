"""The page of training settings, from the files in conf/ and their comments.

The comment at the top of a file describes that option. The comment directly above a key, or above
a group in the defaults of config.yaml, is its meaning. A key that several options of a group have
needs it in only one of them.
"""

from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import yaml

from manual.markup import Undocumented, code, code_block, inline, link_to, table

CONF = Path(__file__).resolve().parents[2] / "conf"
INTRODUCTION = [
    "These are the settings of `mvgcnn train`, `python train.py` and `mvgcnn.train`. Each is "
    "written `key=value`. A *group* has named options, and each option sets several keys.",
    code_block("sh", "mvgcnn train data=manifest data.path=cohort.csv model=lag model.lr=0.001"),
    "`null` means that a key has no value. An *epoch* is a scored stretch of a recording, and a "
    "*pass* is one round through the training data. [Training](training.md) has the rules behind "
    "these settings, and [the how-to](../how-to/train.md) the usual cases.",
]
OTHER_KEYS = "Other keys"
# The other keys under `hydra` only fit Hydra to the command.
HYDRA_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
SWEPT = "hydra.sweeper.params."
HEADER = ("Key", "Default", "Meaning")


@dataclass
class ConfigFile:
    """One file in conf/.

    Attributes:
        summary: The comment at its top.
        values: The text of each key's value, by the key's full name such as `split.val`.
        comments: The comment above each key that has one.
        choices: The option that its defaults choose for each group.
        choice_comments: The comment above each of those.
    """

    summary: str
    values: dict[str, str]
    comments: dict[str, str]
    choices: dict[str, str]
    choice_comments: dict[str, str]


def page(conf=CONF):
    """Return the page's paragraphs."""
    main = read_file(conf / "config.yaml", "")
    groups = {
        folder.name: {file.stem: read_file(file, folder.name) for file in yaml_files(folder)}
        for folder in sorted(conf.iterdir())
        if yaml_files(folder)
    }
    check_meanings(main, groups)

    overview = []
    sections = []
    for group, default in main.choices.items():
        options = groups[group.partition("@")[0]]
        names = sorted(options, key=lambda name: name != default)
        overview.append((link_to(group, code(group)), code(default), ", ".join(map(code, names))))
        sections += [f"## {group}", inline(main.choice_comments[group])]
        if group in groups:
            sections += group_section(group, {name: options[name] for name in names}, default)
    rows = [key_row(key, main.values[key], main.comments[key]) for key in users_keys(main)]
    return [
        "# Training settings",
        *INTRODUCTION,
        table(("Group", "Default", "Options"), overview),
        f"Keys such as `regions` and `seed` are in no group. See {link_to(OTHER_KEYS)}.",
        *sections,
        f"## {OTHER_KEYS}",
        table(HEADER, rows),
    ]


def group_section(group, options, default):
    """Describe a group's options, then the keys that most of them have, then each one's own."""
    common = common_keys(group, options)
    rows = []
    for name, file in options.items():
        summary = inline(file.summary)
        if name == default:
            summary = f"**The default.** {summary}"
        rows.append((code(name), summary, ", ".join(changes(group, file, common, default))))
    parts = [
        table((code(f"{group}="), "Meaning", "Sets"), rows),
        table(HEADER, [key_row(key, common[key], meaning(key, options)) for key in common]),
    ]
    for name, file in options.items():
        rows = [
            key_row(key, value, file.comments.get(key) or meaning(key, options))
            for key, value in file.values.items()
            if is_in(group, key) and key not in common
        ]
        if rows:
            parts += [f"### {group}={name}", table(HEADER, rows)]
    return parts


def common_keys(group, options):
    """Return the keys that have one meaning in most options, with the first option's values."""
    common = {}
    for key, value in next(iter(options.values())).values.items():
        count = 0
        for file in options.values():
            base = options.get(file.choices.get(group), file)
            count += key in file.values or key in base.values
        meanings = sum(key in file.comments for file in options.values())
        if is_in(group, key) and count > len(options) / 2 and meanings == 1:
            common[key] = value
    return common


def changes(group, file, common, default):
    """List what an option sets that no table of keys shows: other groups, and other values."""
    settings = [
        code(f"{chosen}={name}")
        for chosen, name in file.choices.items()
        if (chosen, name) != (group, default)
    ]
    for key, value in file.values.items():
        if key.startswith(SWEPT):
            values = ", ".join(map(code, value.split(","))) if "(" not in value else code(value)
            settings.append(f"and sweeps {code(key.removeprefix(SWEPT))} over {values}")
        elif is_in(group, key):
            if value != common.get(key, value):
                settings.append(code(f"{key}={value}"))
        elif not is_in("hydra", key):
            settings.append(code(f"{key}={value}"))
    return settings


def key_row(key, value, comment):
    """Return the table's row for one key."""
    return code(key), "Required" if value == "???" else code(value), inline(comment)


def meaning(key, options):
    """Return the first comment on a key among the options of its group."""
    return next(file.comments[key] for file in options.values() if key in file.comments)


def is_in(group, key):
    """Tell whether a key, such as `split.val`, belongs to a group."""
    return key.startswith(f"{group}.")


def users_keys(file):
    """List a file's keys, without those that only set Hydra up."""
    return [key for key in file.values if key in HYDRA_KEYS or not is_in("hydra", key)]


def check_meanings(main, groups):
    """Refuse a group, an option or a key that has no comment."""
    explained = set(main.comments)
    files = {"config.yaml": main}
    for group, options in groups.items():
        for name, file in options.items():
            if not file.summary:
                raise Undocumented(f"conf/{group}/{name}.yaml: begin it with a comment on it.")
            explained |= {key for key in file.comments if is_in(group, key)}
            files[f"{group}/{name}.yaml"] = file
    for group in (*groups, *main.choices):
        if not main.choice_comments.get(group):
            raise Undocumented(f"conf/config.yaml: list `{group}` in defaults, under a comment.")
    for path, file in files.items():
        for key in users_keys(file):
            if key not in explained:
                raise Undocumented(f"conf/{path}: `{key}` has no meaning. Put a comment above it.")


# Reading the files


def yaml_files(folder):
    """List the options of a group."""
    return sorted(folder.glob("*.yaml"))


def read_file(path, group):
    """Read a file of a group, or with the group "" the main file."""
    text = path.read_text(encoding="utf-8")
    lines = text.splitlines()
    top = list(takewhile(is_comment, lines))
    is_global = not group or "# @package _global_" in top
    file = ConfigFile(joined(line for line in top if "@package" not in line), {}, {}, {}, {})

    def comment_above(node):
        above = reversed(lines[len(top) : node.start_mark.line])
        return joined(reversed(list(takewhile(is_comment, above))))

    for key, key_node, value in leaves(yaml.compose(text)):
        if key == "defaults":
            for item in value.value:
                chosen, name = choice_of(item, group)
                if name != "_self_":
                    file.choices[chosen] = name
                    file.choice_comments[chosen] = comment_above(item)
            continue
        full_key = key if is_global else f"{group}.{key}"
        file.values[full_key] = as_typed(value)
        if comment_above(key_node):
            file.comments[full_key] = comment_above(key_node)
    return file


def leaves(mapping, prefix=""):
    """Yield each dotted key with its node and its value's. A mapping in braces is one value."""
    for key, value in mapping.value:
        if isinstance(value, yaml.MappingNode) and not value.flow_style:
            yield from leaves(value, f"{prefix}{key.value}.")
        else:
            yield prefix + key.value, key, value


def choice_of(item, group):
    """Return the group and the option that an item of `defaults` chooses."""
    if isinstance(item, yaml.ScalarNode):
        return group, item.value
    key, value = item.value[0]
    return key.value.removeprefix("override /"), value.value


def as_typed(node):
    """Return a value as it is written on the command line."""
    if isinstance(node, yaml.SequenceNode):
        return "[" + ",".join(map(as_typed, node.value)) + "]"
    if isinstance(node, yaml.MappingNode):
        return "{" + ",".join(f"{key.value}:{as_typed(value)}" for key, value in node.value) + "}"
    return node.value.replace(", ", ",")


def is_comment(line):
    """Tell whether a line holds only a comment."""
    return line.lstrip().startswith("#")


def joined(comment_lines):
    """Return the text of a comment of several lines."""
    return " ".join(line.strip().removeprefix("#").strip() for line in comment_lines)
