# An edge joins two frames if the line between them clears every frame between.

# The line of sight: `natural` or `horizontal`.
kind: natural
# How many frames may block a line of sight, from 0 to 64.
penetrable_limit: 0
# The weight of an edge: `slope`, `angle` (its arctangent), `v_distance` (the rise), any of these
# with `abs_` before it, or `h_distance` (the lag). With `null`, edges have no weights.
weight: null
