"""The pages of a project that follow detection: its recordings and their groups, the later steps, and the results."""
