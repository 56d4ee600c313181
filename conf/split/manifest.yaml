# Follow the manifest's `split` column.
defaults: [auto, _self_]
method: manifest
