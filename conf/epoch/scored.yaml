# Epochs follow the manual scoring.

# How much signal the network sees, in seconds. By default the scored epoch, or 10 s where there is
# none.
seconds: null
