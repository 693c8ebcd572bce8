"""The code that builds the manual. It is not installed with usvnet. CONTRIBUTING.md says how to use it."""
