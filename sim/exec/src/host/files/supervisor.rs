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
    thread::Builder::new().spawn(move || receiver.recv().map(|it| serve(&it, note)))?;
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

/// Requests are noted on a second thread. `note` may wait for a thread of this process, whose own calls
/// must be answered meanwhile.
fn serve(listener: &OwnedFd, note: impl Fn(Request) + Send) {
    let (sender, receiver) = mpsc::channel::<(u64, Vec<Request>)>();
    thread::scope(|scope| {
        scope.spawn(move || {
            for (call, requests) in receiver {
                IS_BUSY.store(true, Relaxed);
                requests.into_iter().for_each(&note);
                IS_BUSY.store(false, Relaxed);
                allow(listener, call);
            }
        });
        loop {
            let call: libc::seccomp_notif = next_call(listener);
            let is_ours: bool = Path::new(&format!("/proc/self/task/{}", call.pid)).exists();
            let requests: Vec<Request> = match is_ours {
                true => Vec::new(),
                false => requests::of(call.pid, &call.data),
            };
            if requests.is_empty() || sender.send((call.id, requests)).is_err() {
                allow(listener, call.id);
            }
        }
    })
}

fn next_call(listener: &OwnedFd) -> libc::seccomp_notif {
    // It fails if a signal comes to the caller, or to us.
    loop {
        // SAFETY: the record is plain data, and valid for the call.
        unsafe {
            let mut call: libc::seccomp_notif = mem::zeroed();
            let request: libc::Ioctl = libc::SECCOMP_IOCTL_NOTIF_RECV;
            if libc::ioctl(listener.as_raw_fd(), request, &mut call) == 0 {
                return call;
            }
        }
    }
}

fn allow(listener: &OwnedFd, call: u64) {
    let answer: libc::seccomp_notif_resp = libc::seccomp_notif_resp {
        id: call,
        val: 0,
        error: 0,
        flags: libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
    };
    let request: libc::Ioctl = libc::SECCOMP_IOCTL_NOTIF_SEND;
    // SAFETY: the record is valid for the call.
    unsafe { libc::ioctl(listener.as_raw_fd(), request, &answer) };
}
