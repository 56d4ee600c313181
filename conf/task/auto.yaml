# The labels in the data define the task.
states: null
merge: {}
