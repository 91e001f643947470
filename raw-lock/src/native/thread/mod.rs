//! Where a real thread keeps its [`Local`](crate::Local), and how it learns of its own end.

#[cfg(all(unix, any(glibc, keyed_locals)))]
mod key;
#[cfg(all(windows, keyed_locals))]
#[path = "windows_key.rs"]
mod key;

cfg_select! {
    keyed_locals => {
        mod keyed;
        pub(super) use keyed::{local, watch_exit};
    }
    _ => {
        mod built_in;
        pub(super) use built_in::{local, watch_exit};
    }
}
