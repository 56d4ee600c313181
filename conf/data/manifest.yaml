# Your recordings, listed in a table. Where a row has its own rig, rate, variable, axes, codes or
# scoring epoch, that overrides the key. See docs/reference/formats.md.

source: manifest
# The table, with the columns `recording`, `subject`, and `scoring` or `state`.
path: ???
# The regions of a movie: a label image, `published`, or a grid such as `grid:4x4`.
atlas: null

# For raw movies: a rig file.
rig: null
rate_hz: null
variable: null
axes: null
codes: null
scoring_epoch_s: null
