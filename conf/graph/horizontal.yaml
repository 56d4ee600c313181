kind: horizontal
penetrable_limit: 0
weight: null
