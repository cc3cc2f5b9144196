"""The few-shot protocol over folds, its metrics, and the one format of results."""
