# Your recordings, in one folder for each subject. See docs/reference/formats.md.

source: folder
# The folder that holds the subjects' folders.
path: ???
# The regions of a movie: a label image, `published`, or a grid such as `grid:4x4`. By default the
# rig file's, or else atlas.mat in `data.path`.
atlas: null
# For raw movies: a rig file. A rig.yaml in a subject's folder is used in its place.
rig: null

# Frames per second of one channel, in place of the files' own.
rate_hz: null
# The array to read, or channels separated by commas, where a file has several.
variable: null
# The order of the axes where it is not clear, such as `tyx` or `rt`: t frame, y row, x column, c
# channel, e epoch, r region.
axes: null
# What numbered labels mean, as in `1=wake,2=nrem,3=rem`; or `physionet`, `mssv` or `accusleep`.
codes: null
# The epoch length in seconds of manual scorings that have no times.
scoring_epoch_s: null
