#!/bin/sh
# From 200 runs of a beam and a price list to a report. It writes into the current folder.
set -e
here=$(dirname "$0")

# The cheapest grades with which at most one beam in a thousand breaks a limit.
crejax plan "$here/runs.csv" --limit 'stress<300' --limit 'deflection<24' --target 1e-3 \
  --distributions "$here/inputs.toml" --prices "$here/prices.csv" \
  --report beam.html --save-inputs tightened.toml

# Runs with which to confirm the plan on the real simulator.
crejax sample tightened.toml -n 20000 > confirm.csv
