# @package _global_
# The `lag` features of each epoch and of its neighbours, relative to their own recording.

model:
  name: sequence
  lr: 0.003
  schedule: cosine
  batch_size: 32
  weight_decay: 0.05
  options:
    width: 32
    # How many epochs it sees on either side.
    context: 8
    # 2 scales each region by its own spread, and adds band powers. 1 has one spread for all
    # regions, and no band powers.
    version: 2

# A run or two for validation pick a worse pass than the last.
select: last
