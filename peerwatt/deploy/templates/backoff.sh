#!/bin/sh
# Restart backoff. systemd calls `note` when the service ends, and `wait` before it starts.
set -eu
file="$RUNTIME_DIRECTORY/backoff"
pause=0 failed_at=0
if [ -s "$file" ]; then read -r pause failed_at <"$file"; fi
read -r uptime _ </proc/uptime
now=${uptime%.*}

if [ "$1" = wait ]; then
    sleep "$pause"
elif [ "${SERVICE_RESULT:-}" = success ]; then
    rm -f "$file"
else
    # Ten minutes without a failure start the count again.
    if [ $((now - failed_at)) -gt 600 ]; then pause=0; fi
    pause=$((pause == 0 ? 1 : pause * 2))
    echo "$((pause > 60 ? 60 : pause)) $now" >"$file"
fi
