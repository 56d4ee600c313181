# The traces are used as they are.

# The option's name. Choose it with `augment=`.
name: none
