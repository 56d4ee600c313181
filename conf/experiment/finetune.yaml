# @package _global_
# Adapt a trained model to a few scored epochs from a new lab. See docs/how-to/fine-tune.md.
init: published
model:
  lr: 0.0001 # faster, a few labelled epochs undo what the model knew
loss:
  balance: weights
