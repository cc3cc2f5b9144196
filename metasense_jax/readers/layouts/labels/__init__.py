"""Readers of label files. Each tool has one file here, and an entry in `label_files.TOOLS`."""
