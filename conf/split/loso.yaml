# Leave one subject out: one model for each.
defaults: [auto, _self_]
method: loso
