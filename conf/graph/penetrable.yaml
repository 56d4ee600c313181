# An edge joins two frames if at most `graph.penetrable_limit` frames block the line between them.
kind: natural
penetrable_limit: 1
weight: null
