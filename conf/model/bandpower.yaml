# The baseline without graphs: logistic regression on band powers. It needs no learning rate,
# schedule, batch size or weight decay.

name: bandpower
options:
  # The number of frequency bands, spaced on a log scale. Very short epochs get fewer.
  bands: 12
