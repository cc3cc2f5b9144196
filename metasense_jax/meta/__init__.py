"""Few-shot methods, all of one shape, and the tasks that they train on."""
