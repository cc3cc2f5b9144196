"""Models to TFLite files that predict and adapt. The only place that imports TensorFlow."""
