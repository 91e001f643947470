#!/bin/sh
# Cargo calls this in front of rustc. It adds the flags that instrument an executable, which are in the file beside it.
case "$CARGO_PRIMARY_PACKAGE $* " in
1*" --target "*) ;;
*) exec ${SIM_CACHE_WRAPPER:+"$SIM_CACHE_WRAPPER"} "$@" ;;
esac
case " $* " in
*" --crate-type bin "* | *" --test "* | *" --cfg test "*) ;;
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
