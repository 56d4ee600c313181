# No subject is in two parts.
defaults: [auto, _self_]
method: subject
