# The shipped detector: usvnet train detector --from-scratch -o checkpoints/detector.pt --overwrite
seed: 0
simulation: {scenes: 6500, scene_s: 2.5}
lookalikes: {scenes: 800, after_epochs: 16, every: 8}
finishing: {scenes: 700, epochs: 5, learning_rate: 0.001}
widths: {fine: 16, middle: 24, coarse: 32, context: 64}
schedule: {epochs: 28, steps_per_epoch: 800, batch_size: 8, crop_frames: 384, learning_rate: 0.004, weight_decay: 0.05}
# The score a call needs by default.
threshold: 0.85
