#!/bin/sh
# Cargo calls this in front of rustc. It adds the flags in the two files beside it: those for all the
# program's code, and those that instrument an executable.
case " $* " in
# Equal functions would otherwise become one, with the source lines of only one of them.
*" --target "*) set -- "$@" -Cllvm-args=-opt-disable=mergefunc $(cat "${0%/*}/code-flags") ;;
*) exec ${SIM_CACHE_WRAPPER:+"$SIM_CACHE_WRAPPER"} "$@" ;;
esac
case "$CARGO_PRIMARY_PACKAGE $* " in
1*" --crate-type bin "* | 1*" --test "* | 1*" --cfg test "*) ;;
*) exec ${SIM_CACHE_WRAPPER:+"$SIM_CACHE_WRAPPER"} "$@" ;;
esac
# No later flag undoes the linker's own for stripping, or clang's for choosing a linker.
for word; do
    shift
    case $word in
    *link-arg=-s | *link-arg=-Wl,-s | *link-arg=*--strip-* | *link-arg=--ld-path=*) word=${word%%link-arg=*}strip=none ;;
    esac
    set -- "$@" "$word"
done
exec "$@" "@${0%/*}/flags"
