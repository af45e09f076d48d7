"""`eacsuite review`: the pages of an output folder, served to one person on this computer."""
