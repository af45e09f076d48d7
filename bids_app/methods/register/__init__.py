"""Registration: the one way in which two images are aligned.

Each function returns transforms that move the *moving* image onto the *fixed* one, ready for `resample`.
"""

from bids_app.methods.register.deformable import GREEDY, HOLLEY, TILLMAN, Mapping, Recipe, nonlinear
from bids_app.methods.register.linear import affine, information, rigid
from bids_app.methods.register.scales import antialiased

__all__ = [
    "GREEDY",
    "HOLLEY",
    "TILLMAN",
    "Mapping",
    "Recipe",
    "affine",
    "antialiased",
    "information",
    "nonlinear",
    "rigid",
]
