"""From a BOLD run to seed maps."""
