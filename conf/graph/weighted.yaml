# As `natural`, with the weight `graph.weight` on each edge. It is sensitive to scale, and the
# paper's network runs it at plain torch's speed.
kind: natural
penetrable_limit: 0
weight: angle
