# Simulated mice. Nothing is downloaded.

# The option's name. Choose it with `data=`.
source: simulated
# The number of mice.
mice: 6
# The number of recordings of each mouse.
runs: 2
# The number of 10 s epochs in each recording.
epochs: 70
# `sleep` has wake, NREM and REM. `anesthesia` has wake, sleep, anesthesia and movement. By default
# it is the one that has the task's states.
protocol: null
# The seed of the simulation.
seed: 0
