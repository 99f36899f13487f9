"""The actions, one to a file. A file is named after the PLUMED word that it implements."""
