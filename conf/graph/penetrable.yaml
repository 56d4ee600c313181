kind: natural
penetrable_limit: 1 # blocking points that a line of sight may pass
weight: null
