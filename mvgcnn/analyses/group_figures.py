"""Box plots that compare groups, and the report's tables of their tests."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.report import COLOURS, Page, plain, shown, styled

_GOLDEN = 0.618034  # multiples of the golden ratio spread dots evenly, without randomness
_TEST_CAPTIONS = {
    "Welch": "Welch's test of each pair. Significance is judged by Holm's p, at 0.05.",
    "Student": "Student's t-test, at 0.05.",
    "Fisher LSD": "Fisher's least significant difference, at 0.05, if the ANOVA is significant.",
}


def group_colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


@styled
def box_plots(measures: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """Draw one panel per measure. Each measure maps the groups to their values (input,)."""
    names = list(next(iter(measures.values())))
    panel_width = min(9.0, max(3.0, 1.2 + 0.8 * len(names)))
    width = min(9.0, panel_width * len(measures))
    is_crowded = len(names) * max(map(len, names)) > 10 * width / len(measures)
    figure = Figure(figsize=(width, 4.0 if is_crowded else 3.3))
    panels = figure.subplots(1, len(measures), squeeze=False)[0]
    for axes, (label, groups) in zip(panels, measures.items(), strict=True):
        for index, values in enumerate(groups.values()):
            spread = 0.4 * ((np.arange(len(values)) * _GOLDEN + 0.5) % 1 - 0.5)
            axes.scatter(index + spread, values, s=14, color=group_colour(index), alpha=0.65, lw=0)
            if len(values) > 2:
                line = {"color": "black", "linewidth": 1.5}
                axes.boxplot(
                    values, positions=[index], widths=0.55, showfliers=False, medianprops=line
                )
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axes.set_xticks(range(len(groups)), [short_label(name) for name in groups], **slant)
        axes.set(ylabel=label, xlim=(-0.6, len(groups) - 0.4))
    return figure


def short_label(name: str, most: int = 24) -> str:
    """Shorten a long name. Its end is kept, because that is where paths differ."""
    return plain(name if len(name) <= most else "\N{HORIZONTAL ELLIPSIS}" + name[1 - most :])


def add_group_tables(page: Page, summary: pd.DataFrame, tests: pd.DataFrame) -> None:
    """Show a `summary` from `describe_groups`, and `tests` from either test of groups."""
    page.table(summary.rename(columns={"sd": "SD", "sem": "SEM"}))
    if tests.empty:
        page.text(
            "Tests need two groups of two or more inputs. Put each group in a folder of its own, "
            "or list the files in a manifest with the columns file and group."
        )
        return
    test = tests["test"].iloc[0]
    if test == "Fisher LSD":
        anova = tests[["measure", "anova_f", "anova_p"]].drop_duplicates()
        page.table(anova.rename(columns={"anova_f": "F", "anova_p": "p"}), "One-way ANOVA.")
    pairs = pd.DataFrame(
        {
            "measure": tests["measure"],
            "groups": tests["first"] + " \N{MINUS SIGN} " + tests["second"],
            "difference": tests["difference"],
            "95% interval": tests["ci_low"].map(shown) + " to " + tests["ci_high"].map(shown),
            **tests.filter(["t", "df", "p", "p_holm"]).rename(columns={"p_holm": "Holm's p"}),
            "significant": tests["significant"].map({True: "yes", False: "no"}),
        }
    )
    page.table(pairs, _TEST_CAPTIONS[test])
