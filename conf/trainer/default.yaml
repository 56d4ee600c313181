# Arguments of Lightning's Trainer. Add others with +trainer.NAME=VALUE.
max_epochs: 8 # passes over the training set
accelerator: auto
devices: 1 # more than one trains with DDP
num_nodes: 1
strategy: auto
precision: 32-true # 16-mixed or bf16-mixed on a GPU
