"""Other tools' annotation files, in and out."""
