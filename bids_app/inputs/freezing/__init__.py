"""Videos, reviews of their scoring, and raters' tables."""
