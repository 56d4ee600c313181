# @package _global_
# The paper's Table 5 and Fig. 5b. Its cohort is not public, so this is simulated unless you give
# `data=`.
defaults:
  - paper
  - override /data: simulated
  - override /task: four_state
  - _self_

split:
  holdout: null
