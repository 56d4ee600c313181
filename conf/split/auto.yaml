# Follow the manifest's split column. Without one, split by subject, or by epoch if there are
# fewer than three subjects.
method: auto
val: 0.1 # shares of the subjects or epochs, at least one each
test: 0.1
holdout: null # subjects to keep apart from all three: a name, a list, or last
seed: ${seed}
