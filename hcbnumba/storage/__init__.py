"""Files: results, checkpoints, and writes that cannot be left half done."""
