# The paper's: shuffled epochs, so subjects and neighbouring epochs land on both sides.
defaults: [auto, _self_]
method: epoch
