# Contiguous blocks inside the recordings, with a margin between the parts as wide as the model's
# context. Where that would leave too little to train on, the margin shrinks, with a note.
defaults: [auto, _self_]
method: block
