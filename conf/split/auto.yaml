# Follow the manifest's `split` column. Without one, split by subject. With fewer than three
# subjects, split by epoch, or by block for `model=sequence`.

# The option's name. Choose it with `split=`.
method: auto
# The share of the subjects, blocks or epochs that go to validation. It gets at least one.
val: 0.1
# The share that go to the test. It gets at least one. `manifest`, `loso` and `kfold` do not use
# this.
test: 0.1
# Subjects to keep apart from all three parts: a name, a list, or `last`. They get a sleep report.
holdout: null
# The seed of the split alone. By default it is `seed`.
seed: ${seed}
