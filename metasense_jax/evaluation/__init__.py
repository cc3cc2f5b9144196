"""Few-shot evaluation: the protocol over folds, its metrics and its figures."""
