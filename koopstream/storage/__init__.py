"""The files that koopstream writes. docs/file-format.md describes them."""
