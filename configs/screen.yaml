# The shipped screen, which learns from the shipped detector: python -m usvnet.training.screen checkpoints/screen.pt
seed: 1
simulation: {scenes: 3000, scene_s: 2.5}
schedule: {epochs: 10, steps_per_epoch: 1000, batch_size: 16, crop_frames: 512, learning_rate: 0.006, weight_decay: 0.02}
