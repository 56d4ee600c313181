# Whole subjects, so that none is in two parts. It needs at least three.
defaults: [auto, _self_]
method: subject
