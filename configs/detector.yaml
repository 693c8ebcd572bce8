# The shipped detector: usvnet train detector --from-scratch -o checkpoints/detector.pt --overwrite
seed: 0
simulation: {scenes: 7600, scene_s: 2.5}
widths: {fine: 16, coarse: 32, context: 64, rows: 16, pixels: 96}
schedule: {epochs: 38, steps_per_epoch: 1000, batch_size: 8, crop_frames: 384, learning_rate: 0.004, weight_decay: 0.05}
# The score a call needs by default.
threshold: 0.85
