# @package _global_
# The paper's Fig. 7: epochs of 1 to 20 s.
defaults: [paper, _self_]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      epoch.seconds: range(1,21)
