//! The program's end of a [`Server`](crate::host::server::Server).

use std::ffi::c_int;
use std::io;
use std::sync::atomic::Ordering::Relaxed;

use super::context;
use super::state::Runtime;
use crate::host::board::SOCKET;

impl Runtime {
    /// Returns in a new process for each run that is asked for. It allocates nothing, so all start alike.
    /// `main` is the main thread's pointer.
    pub(super) fn fork_for_each_run(&self, main: usize) -> io::Result<()> {
        if self.real_threads() != 0 {
            return Err(io::Error::other(
                "a search cannot schedule a thread that starts before `main`",
            ));
        }
        let mut status: c_int = 0;
        // SAFETY: the status is valid for each call. The main thread's pointer is not in use, and the C
        // library has to see the fork made under it. No other thread runs, so the child may do anything.
        unsafe {
            while libc::read(SOCKET, (&raw mut status).cast(), 1) == 1 {
                match context::under(main, || libc::fork()) {
                    -1 => return Err(io::Error::other("the program cannot fork")),
                    0 => {
                        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                        libc::close(SOCKET);
                        libc::lseek(libc::STDIN_FILENO, 0, libc::SEEK_SET);
                        self.pulse.process.store(std::process::id().into(), Relaxed);
                        // The thread that lent the runtime its pointer is not here.
                        self.pulse.threads.store(1, Relaxed);
                        return Ok(());
                    }
                    child => {
                        while libc::waitpid(child, &mut status, 0) == -1
                            && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted
                        {
                        }
                    }
                }
                libc::write(SOCKET, (&raw const status).cast(), size_of::<c_int>());
            }
            libc::_exit(libc::EXIT_SUCCESS)
        }
    }
}
