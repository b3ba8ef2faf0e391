"""Every query of the product, a file each."""
