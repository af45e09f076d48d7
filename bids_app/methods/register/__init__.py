"""Registration: the one way in which two images are aligned.

Each function returns transforms that move the *moving* image onto the *fixed* one, ready for `resample`.
"""

from bids_app.methods.register.deformable import GREEDY, HOLLEY, TILLMAN, Mapping, Recipe, nonlinear
from bids_app.methods.register.linear import ANY_POSTURE, UPRIGHT, Postures, affine, information, rigid
from bids_app.methods.register.scales import antialiased

__all__ = [
    "ANY_POSTURE",
    "GREEDY",
    "HOLLEY",
    "TILLMAN",
    "UPRIGHT",
    "Mapping",
    "Postures",
    "Recipe",
    "affine",
    "antialiased",
    "information",
    "nonlinear",
    "rigid",
]
