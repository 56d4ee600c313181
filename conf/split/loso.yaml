# Leave one subject out: a cross-validation in which each subject is the test data in turn.
defaults: [auto, _self_]
method: loso
