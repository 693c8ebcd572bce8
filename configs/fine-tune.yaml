# usvnet train detector --audio DIR --labels DIR. A --config file overrides any of these.
seed: 0
held_out_share: 0.25
simulation: {scenes: 200, scene_s: 2.5}
# How much the simulated calls' edges count beside the lab's own.
simulation_weight: 0.25
schedule: {epochs: 6, steps_per_epoch: 100, batch_size: 8, crop_frames: 384, learning_rate: 0.0004, weight_decay: 0}
