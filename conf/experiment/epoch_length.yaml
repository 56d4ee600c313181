# @package _global_
# Fig. 7.
defaults: [paper, _self_]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      epoch.seconds: range(1,21)
