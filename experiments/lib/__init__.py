"""Code that only the studies call. The launchers beside this folder choose what it runs."""
