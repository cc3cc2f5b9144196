"""`Model`: how it is trained or taught, fitted to one person's shots, and stored."""
