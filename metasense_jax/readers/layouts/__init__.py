"""Groups files into recordings, and finds each one's person, device and labels."""
