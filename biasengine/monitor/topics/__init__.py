"""What a log says about one subject each: numbers, verdicts and plots. They only read."""
