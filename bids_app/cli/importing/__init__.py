"""`eacsuite import`: the options of each kind."""
