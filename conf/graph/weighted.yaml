kind: natural
penetrable_limit: 0
weight: angle # or slope, v_distance, these with abs_ before them, or h_distance
