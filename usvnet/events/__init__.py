"""The events table: other tools' files, and clocks."""
