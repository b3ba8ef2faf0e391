"""The methods on run-off triangles: chain ladder, expected loss ratios, double chain ladder."""
