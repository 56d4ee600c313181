# A cross-validation. Each of `split.folds` groups of whole subjects is the test data in turn.

defaults: [auto, _self_]
method: kfold
# The number of groups, from 2 to the number of subjects.
folds: 5
