# @package _global_
# Table 5 and Fig. 5b. The paper's cohort is not public, so this is simulated unless data= is given.
defaults:
  - paper
  - override /data: simulated
  - override /task: four_state
  - _self_

split:
  holdout: null
