# The paper's network. experiment=paper also trains it as the paper did.
name: paper
lr: 0.002
schedule: cosine # after a short warm-up; or constant
batch_size: 4
weight_decay: 0.0
