# @package _global_
# In training only, change the traces at random as another rig would. It works with every model.

augment:
  name: rig
  # The share of the epochs that get one main change: noise, a lower frame rate or another
  # indicator.
  share: 0.85
  # The chance that an epoch gets each further change.
  chance: 0.05
  # The strongest white noise, in SDs of the recording's own trace.
  noise: 0.8
  # The lowest frame rate, as a share of the data's. The trace is upsampled again.
  lowest_rate: 0.5
  # For a slower indicator: the longest further decay, in frames.
  slower: 9.0
  # For a faster indicator: how many times shorter the decay may be.
  faster: 2.0
  # The largest change of gain, as a factor up or down.
  gain: 1.5
  # The largest share of the regions that hold only noise.
  dropout: 0.2
  # The largest shift in time, as a share of the epoch.
  shift: 0.1
  # A `model.weight_decay` above 0 is raised until the weights decay within this many passes. The
  # changes alone do not keep a network from learning a few hundred epochs by heart.
  decay_passes: 9.0

# There is more to learn, and validation, whose traces are unchanged, cannot tell when it is learned.
trainer:
  max_epochs: 48
select: last
