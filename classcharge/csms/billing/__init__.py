"""What the site's energy costs."""
