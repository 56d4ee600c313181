"""The pages of the Python API, from the signatures and the Google-style docstrings."""

import importlib
import inspect

import interface
from docstring_parser.google import GoogleParser, Section, SectionType

import mvgcnn
from manual.markup import (
    Undocumented,
    check_same,
    code,
    code_block,
    inline,
    link_to,
    paragraphs,
    table,
)

INTRODUCTION = [
    "What is listed here and for [the four analyses](python-analyses.md) keeps working in later "
    "releases. All other modules and members are internal. `help(mvgcnn.score)` shows the same "
    "text as this page.",
    "Bad input raises [`InputError`](#inputerror). Notes and warnings go to the logger `mvgcnn`, "
    "and have [stable codes](warnings.md).",
    "A function's keywords are mostly named as the options of [its command](commands.md). But "
    "`--rate` is `rate_hz`, `--lambda` is `lambda_`, `--epoch` is `epochs`, and lengths of time "
    "end in `_s`, as in `min_bout_s`. The options that load a model are those of `load_model`, and "
    "those for the results of `score` and `stats` are those of `Hypnogram.write_report`. Not every "
    "command has a function: `review`, `align` and `doctor`, for example, are for a person.",
]
EXAMPLES = [
    "The examples use a small cohort, `cohort.csv`, and a model that was trained on it in the "
    "folder `run`. `mouse1.csv` holds 48 s of two regions at 10 Hz, and `groups.csv` puts the "
    "mice's manual scorings into the groups WT and KO. They start from:",
    code_block(
        "python",
        "import mvgcnn\n\n"
        'model = mvgcnn.load_model("run/model.pt")\n'
        'traces = mvgcnn.read_traces("mouse1.csv")\n'
        'hypnogram = mvgcnn.score("mouse1.csv", model)',
    ),
]
ANALYSES_INTRODUCTION = (
    "Each analysis is a package of its own. As with [the main API](python.md), what is listed here "
    "keeps working in later releases, and bad input raises `mvgcnn.InputError`. The examples start "
    "from `import numpy as np` and `import pandas as pd`."
)
MAX_LINE = 80

# By default the parser would take the words before a colon in "Returns" for a type.
_PARSER = GoogleParser(
    [
        Section("Args", "param", SectionType.MULTIPLE),
        Section("Attributes", "attribute", SectionType.MULTIPLE),
        Section("Returns", "returns", SectionType.SINGULAR),
        Section("Raises", "raises", SectionType.MULTIPLE),
        Section("Example", "examples", SectionType.SINGULAR),
    ]
)


def main_page():
    """Return the paragraphs of the page on `mvgcnn.__all__`."""
    functions, classes = functions_and_classes(mvgcnn)
    check_same("PUBLIC_MEMBERS in interface.py", classes, interface.PUBLIC_MEMBERS)
    parts = ["# Python API", *INTRODUCTION]
    parts += [overview("Function", functions), overview("Class", classes), *EXAMPLES]
    for name, function in functions.items():
        parts += [f"## {name}", *function_section(f"mvgcnn.{name}", function)]
    for name, kind in classes.items():
        parts += [f"## {name}", *class_section(name, kind, interface.public_members(kind), "###")]
    return parts


def analyses_page():
    """Return the paragraphs of the page on the packages in `mvgcnn.analyses`."""
    parts = ["# Python API of the analyses", ANALYSES_INTRODUCTION]
    for analysis in interface.ANALYSES:
        package = importlib.import_module(f"mvgcnn.analyses.{analysis}")
        functions, classes = functions_and_classes(package)
        parts += [f"## {package.__name__}", *description(analysis, package)]
        parts.append(f"[Its own page]({analysis}.md) describes the method and the results.")
        parts.append(constants_table(package))
        for name, function in functions.items():
            parts += [f"### {analysis}.{name}", *function_section(name, function)]
        for name, kind in classes.items():
            parts += [f"### {analysis}.{name}", code_block("text", signature(name, kind))]
            parts += class_section(name, kind, analysis_members(kind), "####")
    return parts


def functions_and_classes(package):
    """Return a package's public functions and its public classes, each by name."""
    public = {name: getattr(package, name) for name in sorted(package.__all__)}
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    return functions, classes


def overview(title, public):
    """Return a table of links to functions or classes."""
    rows = [(link_to(name, code(name)), description(name, public[name])[0]) for name in public]
    return table((title, "In short"), rows)


def constants_table(package):
    """Describe a package's public constants, which its docstring lists as attributes."""
    meanings = entries(package, "attribute")
    names = [name for name in package.__all__ if not callable(getattr(package, name))]
    check_same(package.__name__, names, meanings)
    rows = [(code(name), inline(meanings[name]), code(getattr(package, name))) for name in names]
    return table(("Constant", "Meaning", "Value"), rows)


def analysis_members(kind):
    """List the public members of an analysis's class: its fields, and what else it documents.

    That is the attributes in its docstring, and the methods that have an example.
    """
    methods = [
        name
        for name, value in vars(kind).items()
        if inspect.isfunction(value) and parsed(value).examples
    ]
    fields = inspect.signature(kind).parameters
    return list(dict.fromkeys([*fields, *entries(kind, "attribute"), *methods]))


def function_section(name, function):
    """Describe a function or a method."""
    arguments = entries(function, "param")
    check_same(name, [parameter.name for parameter in parameters(function)], arguments)
    rows = [(code(argument), inline(meaning)) for argument, meaning in arguments.items()]
    parts = [
        code_block("text", signature(name, function)),
        *description(name, function),
        table(("Argument", "Meaning"), rows),
    ]
    docstring = parsed(function)
    if docstring.returns:
        parts.append(f"**Returns:** {inline(docstring.returns.description)}")
    for error in docstring.raises:
        parts.append(f"**Raises** {code(error.type_name)}: {inline(error.description)}")
    return parts + examples(function)


def class_section(name, kind, members, method_level):
    """Describe a class, with a table of its attributes and a section for each method."""
    meanings = entries(kind, "attribute")
    for member in meanings:
        if not interface.has_member(kind, member):
            raise Undocumented(f"{name}: `{member}` is described, but does not exist.")
    rows = []
    methods = []
    for member in members:
        value = getattr(kind, member, None)
        if inspect.isfunction(value):
            methods.append(f"{method_level} {name}.{member}")
            methods += function_section(f"{name}.{member}", value)
        elif member in meanings:
            rows.append((code(member), inline(meanings[member])))
        elif isinstance(value, property):
            rows.append((code(member), " ".join(description(f"{name}.{member}", value))))
        else:
            raise Undocumented(f"{name}: `{member}` is not described. Add it to `Attributes:`.")
    attributes = table(("Attribute", "Meaning"), rows)
    return [*description(name, kind), attributes, *examples(kind), *methods]


def signature(name, function):
    """Return a call with its defaults. Types are left out, since libraries spell theirs anew."""
    words = []
    for parameter in parameters(function):
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.default is parameter.empty:
            words.append(parameter.name)
        else:
            default = repr(parameter.default).replace("'", '"').replace("<factory>", "...")
            words.append(f"{parameter.name}={default}")
    call = f"{name}({', '.join(words)})"
    if len(call) <= MAX_LINE:
        return call
    lines = ["   "]
    for word in words:
        if len(f"{lines[-1]} {word},") > MAX_LINE:
            lines.append("   ")
        lines[-1] += f" {word},"
    return "\n".join([f"{name}(", *lines, ")"])


def parameters(function):
    """List the parameters that a caller gives."""
    return [one for one in inspect.signature(function).parameters.values() if one.name != "self"]


def parsed(value):
    """Parse an object's docstring."""
    return _PARSER.parse(value.__doc__)


def description(name, value):
    """Return the paragraphs of a docstring before its sections."""
    docstring = parsed(value)
    if not docstring.short_description:
        raise Undocumented(f"{name} has no docstring. Write one.")
    return paragraphs(
        f"{docstring.short_description}\n\n{docstring.long_description or ''}".strip()
    )


def entries(value, section):
    """Return the meanings in a section of a docstring, by name. Names may share an entry."""
    return {
        name: entry.description
        for entry in parsed(value).params
        if entry.args[0] == section and entry.description
        for name in entry.arg_name.split(", ")
    }


def examples(value):
    """Return a docstring's example."""
    return [code_block("pycon", example.description) for example in parsed(value).examples]
