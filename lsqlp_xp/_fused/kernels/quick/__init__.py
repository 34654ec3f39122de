"""The quick pass, which `_methods/quick/` defines. Its reals are float32, and `Wide` ones float64."""
