# The paper's 2-D CNN. `experiment=paper` also trains it as the paper did.

# The option's name. Choose it with `model=`.
name: paper
# The learning rate of the optimizer, AdamW.
lr: 0.002
# `cosine` raises the learning rate in a short warm-up, and then lowers it along a cosine.
# `constant` keeps it.
schedule: cosine
# The number of epochs in one training step.
batch_size: 4
# AdamW's weight decay.
weight_decay: 0.0
