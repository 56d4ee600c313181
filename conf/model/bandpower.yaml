# The baseline without graphs: logistic regression on band powers.
name: bandpower
options:
  bands: 12
