"""How far to trust a prediction: calibration, label sets, unfamiliar input, smoothing."""
