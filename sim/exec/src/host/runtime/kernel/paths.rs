//! System calls that take a path. One that tells of the machine leads to the simulated machine's file.

use std::ffi::{CStr, CString, c_char, c_int, c_long};
use std::ptr::with_exposed_provenance as at;

use libc::{O_ACCMODE, O_NONBLOCK, O_PATH, O_RDWR};

use super::host::status_at;
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};

impl Context {
    /// `None` for a call with no path.
    ///
    /// # Safety
    ///
    /// The program is making this call.
    pub(super) unsafe fn use_path(
        &self,
        number: c_long,
        mut arguments: Arguments,
    ) -> Option<Answer> {
        let (folder, index): (c_int, usize) = match number {
            libc::SYS_open | libc::SYS_stat | libc::SYS_lstat | libc::SYS_access => {
                (libc::AT_FDCWD, 0)
            }
            libc::SYS_openat | libc::SYS_newfstatat | libc::SYS_statx => (arguments[0] as c_int, 1),
            _ => return None,
        };
        // std tries a null path, to learn whether the kernel has `statx`.
        let given: *const c_char = at(Some(arguments[index]).filter(|&it| it != 0)?);
        // SAFETY: the caller's promise.
        let given: &CStr = unsafe { CStr::from_ptr(given) };
        let other: Option<CString> = self.runtime.redirect(given);
        let path: &CStr = other.as_deref().unwrap_or(given);
        arguments[index] = path.as_ptr().expose_provenance();
        let flags: c_int = arguments[index + 1] as c_int;
        let opens: bool = [libc::SYS_open, libc::SYS_openat].contains(&number);
        let waits: bool = opens
            && flags & (O_NONBLOCK | O_PATH) == 0
            && flags & O_ACCMODE != O_RDWR
            && status_at(folder, path, 0)
                .is_some_and(|it| it.st_mode & libc::S_IFMT == libc::S_IFIFO);
        if waits {
            arguments[index + 1] |= O_NONBLOCK as usize;
        }
        // SAFETY: it is the program's call, and the path outlives it.
        let make = || unsafe { raw_syscall(number, arguments) };
        let answer: Answer = if waits { self.open_pipe(make) } else { make() };
        if opens && answer >= 0 && flags & libc::O_TRUNC != 0 {
            self.note_change_of(answer as c_int);
        }
        Some(answer)
    }

    /// `open` does not wait. A writer then tries until there is a reader, and a reader waits at its first read.
    fn open_pipe(&self, open: impl Fn() -> Answer) -> Answer {
        let answer: Answer = self.retry(libc::ENXIO, None, open);
        if let Ok(descriptor @ 0..) = c_int::try_from(answer) {
            // SAFETY: the calls take no pointers.
            unsafe {
                let flags: c_int = libc::fcntl(descriptor, libc::F_GETFL);
                libc::fcntl(descriptor, libc::F_SETFL, flags & !O_NONBLOCK);
            }
        }
        answer
    }
}
