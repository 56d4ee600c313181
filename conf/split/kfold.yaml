# Grouped k-fold: whole subjects go into each fold.
defaults: [auto, _self_]
method: kfold
folds: 5
