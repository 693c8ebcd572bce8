"""The public functions, which `usvnet` exports. The command line, the web app and the notebooks call these."""
