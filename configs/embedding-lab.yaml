# What `usvnet train embedding RUN...` changes in embedding.yaml. Half of each batch stays simulated.
calls: {simulated: 3000}
schedule: {epochs: 4, steps_per_epoch: 150, learning_rate: 0.001}
