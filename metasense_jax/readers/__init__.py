"""Reads files as `Recording`s, in three steps.

`formats` decodes the bytes, `meaning` finds the channels, clocks and units, and `layouts` says
which person and label each file belongs to.
"""
