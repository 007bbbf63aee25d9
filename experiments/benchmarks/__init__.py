"""The accuracy, time and memory of gfi, beside other libraries."""
