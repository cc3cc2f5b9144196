"""Decodes bytes into tables and logs. A format is one file here and a line in `detect.FORMATS`."""
