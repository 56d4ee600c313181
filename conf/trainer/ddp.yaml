# Every GPU of each node.
defaults: [default, _self_]
devices: auto
strategy: ddp
