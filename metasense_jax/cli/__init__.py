"""The command line. A command parses its flags, makes one library call and prints the result.

Nothing here imports JAX until a command runs.
"""
