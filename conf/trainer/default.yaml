# One device: a CUDA GPU if one works, or else the CPU.

# The number of passes through the training data. Lightning calls them epochs.
max_epochs: 8
# The kind of device: `auto`, `cpu`, `cuda`, or `mps` for Apple's GPU. `gpu` is either of
# the last two.
accelerator: auto
# The number of devices on each node, or `auto` for all. More than one trains with DDP.
devices: 1
# The number of machines.
num_nodes: 1
# How several devices share the work: `auto` or `ddp`.
strategy: auto
# `32-true` is full precision. On a GPU, `16-mixed` or `bf16-mixed` compute with 16 bits.
precision: 32-true
