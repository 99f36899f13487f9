"""Forward models of experiments, which metainference can score."""
