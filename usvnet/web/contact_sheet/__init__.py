"""The contact sheet: calls of all recordings as small spectrograms, and the preview of rejection by a limit."""
