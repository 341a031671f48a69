"""The chargers of a site: which there are, their passwords, and what each has reported."""
