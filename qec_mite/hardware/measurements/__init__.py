"""From raw measurements, and what is known of each, to syndromes and priors."""
