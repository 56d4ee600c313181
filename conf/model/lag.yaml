# Graphs as time x lag, convolved along time.
name: lag
lr: 0.003
schedule: cosine
batch_size: 32
weight_decay: 0.05
options:
  width: 64
