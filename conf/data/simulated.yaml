source: simulated
mice: 6
runs: 2 # of each mouse
epochs: 70 # of each run
protocol: null # sleep or anesthesia; by default the one that has the task's states
seed: 0
