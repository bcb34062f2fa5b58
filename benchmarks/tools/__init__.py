"""What the benchmarks measure and report with. None of these modules is a benchmark."""
