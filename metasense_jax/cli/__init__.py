"""absl flags, one library call, output. Nothing here imports JAX until a command runs."""
