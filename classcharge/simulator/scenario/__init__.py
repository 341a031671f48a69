"""A hub and the statistics of its day, as in the paper's section 5: built in, or from a user's file."""
