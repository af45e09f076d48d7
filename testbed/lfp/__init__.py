"""Small LFP recordings, and their markers by other libraries."""
