"""What drivers owe: their prices, the lines of their statements, and the months that are closed."""
