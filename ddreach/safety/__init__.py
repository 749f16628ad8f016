"""From reach sets to a verdict."""
