#!/bin/sh
# Plays the record of docs/design/claims.md: 2,000 trials of each protocol, committee and
# adversary at 200 nodes. It prints a line for each, then the CPU time.
set -eu
cd "$(dirname "$0")"
# Trials make much garbage and keep almost none.
TOMBOLA_LONG=1 GOGC=800 nice -n 19 go test -count 1 -timeout 4h -v -run '^TestRecord$' .
times
