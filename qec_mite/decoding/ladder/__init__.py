"""A shot's way through the decoder, from the cheapest rung to the most thorough."""
