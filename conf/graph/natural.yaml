kind: natural
penetrable_limit: 0
weight: null
