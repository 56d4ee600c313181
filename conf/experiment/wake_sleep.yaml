# @package _global_
# Table 4 and Fig. 5a. The paper pools a second cohort that is not public: add yours with data@pool.
defaults:
  - paper
  - override /task: wake_sleep
  - _self_

split:
  holdout: null
