"""Ready tests of whole bones."""
