"""One function for each command. The package's top level offers them."""
