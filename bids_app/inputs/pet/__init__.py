"""PET scans, and what their sidecars say of frames, decay and dose."""
