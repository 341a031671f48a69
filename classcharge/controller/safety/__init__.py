"""What may be in force on each connector, and the gate that every charging profile passes."""
