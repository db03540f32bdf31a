"""Turn what users pass into clean arrays, or into an error that names the remedy."""
