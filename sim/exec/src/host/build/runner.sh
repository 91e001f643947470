#!/bin/sh
# Cargo calls this in place of the program. It tells how that would have been started, with a zero byte after each part.
printf '%s\0' "$(pwd -P)" $# "$@"
cat /proc/$$/environ
