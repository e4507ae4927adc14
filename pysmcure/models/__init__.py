"""What a cure model is: its link, its latency, its baseline, and the curves that follow."""
