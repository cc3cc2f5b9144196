"""Interprets a table's columns, units and clocks."""
