# @package _global_
# The paper's Table 6: sets of regions.
defaults: [paper, _self_]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      regions: L-V1,L-Barrel,L-M1,L-M1+L-Barrel+L-V1,left,all
