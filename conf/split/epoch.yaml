# The paper's 80/10/10 over shuffled epochs. Mice and neighbouring epochs land on both sides, which
# inflates the test metrics. Windows that share frames across parts are counted and reported.
defaults: [auto, _self_]
method: epoch
