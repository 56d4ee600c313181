# As the manifest's split column gives.
defaults: [auto, _self_]
method: manifest
