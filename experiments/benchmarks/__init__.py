"""Scripts that measure the accuracy, time and memory of gfi, often beside other libraries."""
