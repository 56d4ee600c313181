# @package _global_
# Adapt a trained model to a few scored epochs from a new lab.
init: published
model:
  lr: 0.0005
loss:
  balance: weights
