//! Hears of system calls before the kernel makes them, by seccomp's user notifications. That needs no
//! privilege, and covers C code and child processes too.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::{io, mem, thread};

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, seccomp_data, sock_filter};

use super::requests::{self, CALLS, Request, X86_64};

/// Relaxed, as it guards no data.
static IS_BUSY: AtomicBool = AtomicBool::new(false);

/// Whether a call is being held up, as while a large file is copied.
pub(in crate::host) fn is_busy() -> bool {
    IS_BUSY.load(Relaxed)
}

/// Has `note` hear the requests of all processes that the calling thread starts from here on.
pub(super) fn start(note: impl Fn(Request) + Send + 'static) -> io::Result<()> {
    // The thread starts first, so that it is not under the filter itself.
    let (sender, receiver) = mpsc::channel::<OwnedFd>();
    thread::Builder::new().spawn(move || receiver.recv().map(|it| serve(&it, &note)))?;
    sender.send(install_filter()?).map_err(io::Error::other)
}

/// Returns the descriptor on which calls are heard.
fn install_filter() -> io::Result<OwnedFd> {
    let step = |code: u32, k: u32, jt: u8, jf: u8| sock_filter {
        code: code as u16,
        jt,
        jf,
        k,
    };
    let load = |offset: usize| step(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0, 0);
    let notify: sock_filter = step(BPF_RET, libc::SECCOMP_RET_USER_NOTIF, 0, 0);
    let mut filter: Vec<sock_filter> = vec![
        load(mem::offset_of!(seccomp_data, arch)),
        step(BPF_JMP | BPF_JEQ, X86_64, 1, 0),
        notify,
        load(mem::offset_of!(seccomp_data, nr)),
    ];
    for (number, _) in CALLS {
        filter.extend([step(BPF_JMP | BPF_JEQ, *number as u32, 0, 1), notify]);
    }
    filter.push(step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0, 0));
    let program: libc::sock_fprog = libc::sock_fprog {
        len: filter.len() as u16,
        filter: filter.as_mut_ptr(),
    };
    // Without the second, some kernels slow the filtered processes down against Spectre.
    let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    // SAFETY: the program is valid for the call, which returns a new descriptor.
    unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
        match libc::syscall(
            libc::SYS_seccomp,
            libc::SECCOMP_SET_MODE_FILTER,
            flags,
            &program,
        ) {
            -1 => Err(io::Error::last_os_error()),
            descriptor => Ok(OwnedFd::from_raw_fd(descriptor as libc::c_int)),
        }
    }
}

fn serve(listener: &OwnedFd, note: &impl Fn(Request)) {
    loop {
        // SAFETY: the record is plain data, and valid for the call.
        let (result, call): (libc::c_int, libc::seccomp_notif) = unsafe {
            let mut call: libc::seccomp_notif = mem::zeroed();
            (
                libc::ioctl(
                    listener.as_raw_fd(),
                    libc::SECCOMP_IOCTL_NOTIF_RECV,
                    &mut call,
                ),
                call,
            )
        };
        // A signal has come to the caller, or to us.
        if result != 0 {
            continue;
        }
        if !Path::new(&format!("/proc/self/task/{}", call.pid)).exists() {
            IS_BUSY.store(true, Relaxed);
            requests::of(call.pid, &call.data)
                .into_iter()
                .for_each(note);
            IS_BUSY.store(false, Relaxed);
        }
        let answer: libc::seccomp_notif_resp = libc::seccomp_notif_resp {
            id: call.id,
            val: 0,
            error: 0,
            flags: libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
        };
        // SAFETY: the record is valid for the call.
        unsafe {
            libc::ioctl(
                listener.as_raw_fd(),
                libc::SECCOMP_IOCTL_NOTIF_SEND,
                &answer,
            )
        };
    }
}
