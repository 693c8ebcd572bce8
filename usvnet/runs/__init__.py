"""Runs: analysing many recordings, and the folder that holds the results."""
