# The labels in the data define the states.

# The states to predict, as a list. With `null`, those that the data have.
states: null
# Labels to count as another state. A new label needs a plus sign, as in `+task.merge.rem=nrem`.
merge: {}
