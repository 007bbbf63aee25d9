"""Scripts that produce the tables and figures of the manual.

`paper` repeats the paper's experiments, and `benchmarks` measures gfi's accuracy, time and memory.
The modules `common`, `datasets` and `peers` serve both. Run a script from the repository's root:

    python -m experiments.benchmarks.over_interval --data DATA --out OUT

Each script explains itself under --help, and names its output files after itself. With --small, it
runs in seconds and needs no data. docs/data.md lists the files that belong in DATA.
"""
