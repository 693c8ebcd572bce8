# The shipped keypoint network: usvnet train keypoints --from-scratch -o checkpoints/keypoints.pt
seed: 0
rendered: 45000
silhouette_share: 0.17
bfloat16: true
widths: {fine: 32, middle: 64, coarse: 96}
schedule: {epochs: 44, steps_per_epoch: 200, batch_size: 48, learning_rate: 0.004, weight_decay: 0.05}
