# An edge joins two frames if both are higher than every frame between.
kind: horizontal
penetrable_limit: 0
weight: null
