"""The models and the measures that the benchmarks share with the tests."""
