#!/bin/sh
# Each party runs its own Python program, as one rank. The first program is agent 0.
# For a host of its own, write PROGRAM@HOST.
set -eu
if [ $# -lt 2 ]; then
    echo "usage: $0 PROGRAM[@HOST] PROGRAM[@HOST] ..." >&2
    exit 2
fi
# Python and mpiexec must come from one environment: the active one, or else this clone's.
command -v dffp >/dev/null || PATH=$(dirname "$0")/../.venv/bin:$PATH
separator=
for party; do
    shift
    case $party in
    *@*) set -- "$@" $separator -n 1 -host "${party##*@}" python "${party%@*}" ;;
    *) set -- "$@" $separator -n 1 python "$party" ;;
    esac
    separator=:
done
exec mpiexec "$@"
