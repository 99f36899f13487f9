"""The action protocol, keyword declarations, planning and reverse-mode evaluation."""
