# @package _global_
# The lag features of each epoch and of its neighbours, relative to their own recording.
model:
  name: sequence
  lr: 0.003
  schedule: cosine
  batch_size: 32
  weight_decay: 0.05
  options:
    width: 32
    context: 8 # epochs on either side
    version: 2 # 1 has one spread for all regions, and no band powers

# A run or two for validation pick a worse pass than the last.
select: last
