"""The files of Stock Synthesis 3.30, apart from the control file, which its importer reads."""
