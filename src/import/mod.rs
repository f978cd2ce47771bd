//! Registry data from files: one reader per format.
