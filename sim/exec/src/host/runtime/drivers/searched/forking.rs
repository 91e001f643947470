//! The program's end of a [`Server`](crate::host::server::Server).

use std::ffi::c_int;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::host::children::Children;
use crate::host::mailbox::SOCKET;
use crate::host::runtime::kernel::outside::has_a_child_ended;
use crate::host::runtime::process::Process;
use crate::host::x86;

impl Process {
    /// Returns in a new process for each run that is asked for. All start alike.
    /// `main` is the main thread's pointer.
    pub(crate) fn fork_for_each_run(&self, main: usize) -> io::Result<()> {
        if self.real_threads() != 0 {
            return Err(io::Error::other(
                "a search cannot schedule a thread that starts before `main`",
            ));
        }
        let (mut status, children): (c_int, Children) = (0, Children::adopt());
        // SAFETY: the status is valid for each call. The main thread's pointer is not in use, and the C
        // library has to see the fork made under it. No other thread runs, so the child may do anything.
        unsafe {
            let input_start: libc::off_t = libc::lseek(libc::STDIN_FILENO, 0, libc::SEEK_CUR);
            while libc::read(SOCKET, (&raw mut status).cast(), 1) == 1 {
                match x86::under(main, || libc::fork()) {
                    -1 => return Err(io::Error::other("the program cannot fork")),
                    0 => {
                        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                        libc::close(SOCKET);
                        libc::lseek(libc::STDIN_FILENO, input_start, libc::SEEK_SET);
                        self.heartbeat
                            .process
                            .store(std::process::id().into(), Relaxed);
                        // The thread whose pointer the runtime has is not here.
                        self.heartbeat.threads.store(1, Relaxed);
                        return Ok(());
                    }
                    child => {
                        while libc::waitpid(child, &mut status, 0) == -1
                            && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted
                        {
                        }
                    }
                }
                // Its number may soon be another process's.
                (self.heartbeat.process).store(std::process::id().into(), Relaxed);
                if has_a_child_ended().is_some() {
                    children.end(Duration::ZERO);
                }
                libc::write(SOCKET, (&raw const status).cast(), size_of::<c_int>());
            }
            libc::_exit(libc::EXIT_SUCCESS)
        }
    }
}
