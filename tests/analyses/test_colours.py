"""A state has one colour, also where it names a group."""

import pandas as pd
from matplotlib.colors import to_hex

from mvgcnn.analyses.report import _plot_boxes, group_colours
from mvgcnn.report import COLOURS, OTHER_COLOURS, state_colours

STATES = state_colours([])


def test_groups_named_after_states_have_their_colours():
    table = pd.DataFrame({"group": ["Wake", "nrem", "REM", "control"], "value": 1.0})
    points = _plot_boxes(table, {"value": "Value"}).axes[0].collections
    *states, control = [to_hex(dots.get_facecolor()[0]).upper() for dots in points]
    assert states == [STATES["wake"], STATES["nrem"], STATES["rem"]]
    assert control not in states


def test_other_groups_keep_the_order_of_the_palette():
    assert group_colours(["a", "A", "b"]) == list(COLOURS[:3])


def test_no_state_has_a_colour_that_is_for_other_things():
    assert set(OTHER_COLOURS).isdisjoint([*STATES.values(), *COLOURS])
