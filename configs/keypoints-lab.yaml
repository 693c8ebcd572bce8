# Fine-tuning on a lab's labelled frames: usvnet train keypoints LABELS -o FILE. Overrides keypoints.yaml.
# Half of the training stays on rendered rats, so that the other points and the kinds of contact are kept.
rendered: 3000
bfloat16: false
held_out_share: 0.2
only_if_better: true
schedule: {epochs: 4, steps_per_epoch: 100, batch_size: 32, learning_rate: 0.001, weight_decay: 0.01}
