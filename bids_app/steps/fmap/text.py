"""What the methods paragraph says of susceptibility distortion."""

PHASE = """A field map was masked, unwrapped in three dimensions, smoothed, and extended past the head (Jezzard and
    Balaban, 1995)."""
REVERSED = """The off-resonance field was estimated from images of reversed phase encoding, together with the head's
    movement between them (Andersson et al., 2003)."""
ANATOMY = """With no field map, the field was estimated by fitting the scan along its phase-encoding axis to the
    anatomy, painted in the scan's contrast."""
CORRECTION = """Susceptibility distortion was undone within the one interpolation, with the Jacobian, by a field that
    was fitted rigidly to the scan and moved with the head."""
