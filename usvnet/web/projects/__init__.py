"""Projects: an experiment's recordings, settings, run and results, kept between starts of the app."""
