# @package _global_
# The paper's protocol: its Table 2 and Fig. 3, and the unseen mouse of Table 3 and Fig. 4.
defaults:
  - override /data: physionet
  - override /task: three_state
  - override /split: epoch
  - _self_

split:
  holdout: last # the paper does not say which mouse it kept apart
model:
  lr: 0.0001
  schedule: constant
  batch_size: 4
loss:
  weight: 0.25
trainer:
  max_epochs: 100
select: accuracy
calibrate: false
