"""What the quantities tend to at long times: the law of each curve, and the limit laws of the population."""
