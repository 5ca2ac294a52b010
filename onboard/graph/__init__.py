"""The trusted graph: FRAM, connectivity, W-MSR and the weight matrix."""
