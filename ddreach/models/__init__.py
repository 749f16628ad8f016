"""Ways from data to a one-step enclosure."""
