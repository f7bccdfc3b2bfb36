#!/bin/sh
# Each party runs its own Python program, as one rank. The first program is agent 0.
# For a host of its own, write PROGRAM@HOST.
set -eu
if [ $# -lt 2 ]; then
    echo "usage: $0 PROGRAM[@HOST] PROGRAM[@HOST] ..." >&2
    exit 2
fi
# Python and mpiexec must come from the environment that has dffp, which may be this clone's.
PATH=$PATH:$(dirname "$0")/../.venv/bin
PATH=$(dirname "$(command -v dffp || command -v python)"):$PATH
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
