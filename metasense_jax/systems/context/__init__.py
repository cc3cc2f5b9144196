"""Multi-label context recognition with a variance for each label: CRUFT (Ge and Agu 2020)."""
