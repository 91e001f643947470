//! Names, in one place, the kinds of system that `src/native` tells apart.

use std::env;

fn cfg(name: &str) -> Option<String> {
    env::var(format!("CARGO_CFG_{}", name.to_uppercase())).ok()
}

fn is(name: &str, values: &[&str]) -> bool {
    cfg(name).is_some_and(|value| values.contains(&value.as_str()))
}

/// Cargo.toml leaves out `parking_lot_core` on the same condition.
fn has_futex() -> bool {
    cfg("raw_lock_portable").is_none()
        && is("target_os", &["linux", "android"])
        && (is("target_pointer_width", &["64"]) || is("target_arch", &["x86", "arm"]))
}

/// Cargo.toml leaves it out on this condition too.
fn has_wait_on_address() -> bool {
    cfg("raw_lock_portable").is_none()
        && is("target_os", &["windows"])
        && !is("target_vendor", &["win7"])
}

/// Whether a library's `pthread_atfork` handlers cannot outlive it.
fn has_fork_handlers() -> bool {
    is("target_os", &["linux", "android", "freebsd", "macos"])
}

/// Whether std builds its thread-locals on the system's keys.
fn has_keyed_locals() -> bool {
    if !is("target_family", &["unix", "windows"]) {
        return false;
    }
    // Only a compiler that shows unstable settings says so itself. Custom targets need such a one.
    if cfg("target_has_atomic_load_store")
        .and(cfg("fmt_debug"))
        .is_some()
    {
        return cfg("target_thread_local").is_none();
    }
    let systems: [&str; 6] = ["android", "haiku", "illumos", "nto", "openbsd", "solaris"];
    let is_mingw: bool =
        is("target_os", &["windows"]) && is("target_env", &["gnu"]) && !is("target_abi", &["llvm"]);
    is("target_os", &systems) || is("target_env", &["ohos"]) || is_mingw
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let has_glibc: bool = is("target_os", &["linux"]) && is("target_env", &["gnu"]);
    for (name, holds) in [
        ("futex", has_futex()),
        ("wait_on_address", has_wait_on_address()),
        ("fork_handlers", has_fork_handlers()),
        ("keyed_locals", has_keyed_locals()),
        ("glibc", has_glibc),
    ] {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if holds {
            println!("cargo::rustc-cfg={name}");
        }
    }
}
