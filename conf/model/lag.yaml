# Lays each graph out as time x lag, and convolves along time. It is sensitive to scale.

name: lag
lr: 0.003
schedule: cosine
batch_size: 32
weight_decay: 0.05
options:
  # The number of channels in the convolutions.
  width: 64
