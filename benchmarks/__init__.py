"""Benchmarks and validation. Run each as `python -m benchmarks.<name>` from the root."""
