"""Another scan's fit to the anatomy: in whichever posture it lies, and checked."""

from collections.abc import Callable
from typing import NamedTuple

from bids_app.methods.anat.quality import tilt
from bids_app.methods.image import Image
from bids_app.methods.register import ANY_POSTURE
from bids_app.methods.register.agreement import Agreement, Interior
from bids_app.methods.transforms import Affine
from bids_app.outputs.findings import Findings, Flag, Quality

# Offsets are in brain diameters: 0.025 is 3 mm in a human, and 1.1 mm in a macaque.
DOUBTFUL = 0.025
RIGID, DISTORTED = DOUBTFUL, 0.045  # beyond which a fit is wrong; an echo-planar image is bent even where it fits
MIN_DETAIL, CLEAR_DETAIL = 0.2, 0.35
TURNED = 60  # degrees; no head moves so far between two scans that are labelled alike
CAUSES = "Look at the overlay. Check that both scans are of this participant, and the brain mask."


class Coregistration(NamedTuple):
    scan: Image
    interior: Interior
    fit: Affine
    agreement: Agreement

    @classmethod
    def of(cls, scan: Image, interior: Interior, search: Callable[..., Affine]) -> "Coregistration":
        """`search` makes the fit. Unless that is clearly right, it is called again with every one of `postures`."""
        found = cls(scan, interior, fit := search(), interior.agreement(scan, fit))
        if found.agreement.detail >= CLEAR_DETAIL and found.offset <= DOUBTFUL:
            return found
        turned = found.refined(search(postures=ANY_POSTURE))
        return max(found, turned, key=lambda own: own.agreement.detail)

    @property
    def offset(self) -> float:
        return self.agreement.offset / self.interior.size

    def refined(self, fit: Affine) -> "Coregistration":
        return self._replace(fit=fit, agreement=self.interior.agreement(self.scan, fit))

    def findings(self, family: str, limit: float | None) -> Findings:
        """With no `limit`, the scan need not show the tissues at all, and no fit is called wrong."""
        detail, offset = self.agreement
        yield Quality(family, {"anat_detail": detail, "anat_offset": offset})
        if detail < MIN_DETAIL:
            problem = f"The scan shows little of the anatomy's tissues where it was fitted (r = {detail:.2f})."
            yield Flag(f"{problem} No other posture fits better.", CAUSES, is_wrong=limit is not None)
        elif self.offset > DOUBTFUL:
            problem = f"The scan's tissues lie about {offset:.1f} mm from the anatomy's, in any posture."
            cause = " Uncorrected distortion can do that." * (limit == DISTORTED)
            yield Flag(problem + cause, CAUSES, is_wrong=limit is not None and self.offset > limit)
        elif (degrees := tilt(self.fit.matrix[:3, :3])) > TURNED:
            problem = f"The scan's axes are turned by {degrees:.0f}° against the anatomy's, as by the sphinx position."
            yield Flag(f"{problem} It was turned back, and fits.", "Check its header, and that left is left.")
