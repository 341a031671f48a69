"""What a site's own past says about the hours ahead."""
