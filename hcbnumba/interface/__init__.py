"""What a method is asked, and what it returns: ``Method``, ``Point`` and ``Spectra``."""
