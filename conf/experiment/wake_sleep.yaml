# @package _global_
# The paper's Table 4 and Fig. 5a. The paper pools a second cohort that is not public. Add yours
# with `data@pool`.
defaults:
  - paper
  - override /task: wake_sleep
  - _self_

split:
  holdout: null
