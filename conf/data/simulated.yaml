source: simulated
mice: 6
runs: 2 # for each mouse
epochs: 70 # in each run
protocol: null # sleep or anesthesia; by default the one that has the task's states
seed: 0
