"""Species presets and training recipes."""
