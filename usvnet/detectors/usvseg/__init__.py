"""The multitaper method of USVSEG (Tachibana et al. 2020)."""
