# @package _global_
# Table 6.
defaults: [paper, _self_]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      regions: L-V1,L-Barrel,L-M1,L-M1+L-Barrel+L-V1,left,all
