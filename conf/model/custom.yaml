# A torch.nn.Module of your own: see docs/extending.md.
name: custom
_target_: ??? # such as my_nets.MyNet
lr: 0.002
schedule: cosine
batch_size: 8
weight_decay: 0.0
options: {} # further arguments of the class: model.options.width=32
