# A `torch.nn.Module` of your own. See docs/how-to/own-network.md.

name: custom
# Your class, such as `my_nets.MyNet`.
_target_: ???
lr: 0.002
schedule: cosine
batch_size: 8
weight_decay: 0.0
# Further arguments of your class, as in `model.options.width=32`.
options: {}
