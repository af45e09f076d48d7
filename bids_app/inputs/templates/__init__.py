"""Templates and atlases: the standard ones, a lab's own, and their download."""
