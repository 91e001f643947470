#!/bin/sh
# Cargo calls this in place of each program. It tells how that would have been started, with a zero byte before
# it all and after each part.
printf '%s\0' '' "$(pwd -P)" $# "$@"
cat /proc/$$/environ
