"""A real-valued target of the user's own, such as a joint angle or a speed."""
