"""Pure functions of signals, written in forms that convert to TFLite."""
