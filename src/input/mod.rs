//! Reads the files that people bring, however they were saved.
