"""A trained `Model`: how it is made, fitted to a person, stored, and what it predicts."""
