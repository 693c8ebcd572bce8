"""Training of the learned models. Inference never imports this package."""
