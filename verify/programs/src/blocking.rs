//! Calls that wait for another of the program's threads.

use std::ffi::{CString, c_int};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, Mutex, mpsc};
use std::time::Duration;
use std::{mem, ptr, thread};

pub(crate) const ALL: &[(&str, fn())] = &[
    ("event-descriptor", event_descriptor),
    ("flushed-by-c", flushed_by_c),
    ("awaited-signal", awaited_signal),
    ("named-pipe", named_pipe),
    ("whole-messages", whole_messages),
    ("copied-timer", copied_timer),
    ("alarms", alarms),
    ("read-by-c", read_by_c),
    ("sudden-exit", sudden_exit),
    ("cycle-beside-ticks", cycle_beside_ticks),
    ("lost-beside-ticks", lost_beside_ticks),
    ("long-ticking", long_ticking),
];

/// Prints what `wait` returns, while another thread does `act` a little later.
fn meet<T: std::fmt::Debug>(wait: impl FnOnce() -> T, act: impl FnOnce() + Send) {
    thread::scope(|scope| {
        scope.spawn(|| {
            thread::sleep(Duration::from_millis(5));
            act();
        });
        println!("{:?}", wait());
    });
}

/// Waits for the third alarm, and prints how many tenths of a second that took.
fn alarms() {
    static RINGS: AtomicU64 = AtomicU64::new(0);
    extern "C" fn ring(_: c_int) {
        RINGS.fetch_add(1, Relaxed);
    }
    let start: std::time::Instant = std::time::Instant::now();
    // SAFETY: the record is plain data and valid for the call, and the handler only counts.
    let left: u32 = unsafe {
        libc::signal(libc::SIGALRM, (ring as *const ()).addr());
        libc::alarm(7);
        let (left, mut timer): (u32, libc::itimerval) = (libc::alarm(0), mem::zeroed());
        (timer.it_value.tv_sec, timer.it_interval.tv_usec) = (60, 100_000);
        libc::setitimer(libc::ITIMER_REAL, &timer, ptr::null_mut());
        left
    };
    while RINGS.load(Relaxed) < 1 {
        thread::sleep(Duration::from_millis(7));
    }
    while RINGS.load(Relaxed) < 3 {
        // SAFETY: the call takes nothing.
        unsafe { libc::pause() };
    }
    println!("{left} {}", start.elapsed().as_millis() / 100);
}

fn event_descriptor() {
    let mut value: u64 = 0;
    // SAFETY: the value is valid for the call.
    unsafe {
        let event: c_int = libc::eventfd(0, 0);
        meet(
            || (libc::eventfd_read(event, &mut value), value),
            || _ = libc::eventfd_write(event, 7),
        );
    }
}

fn flushed_by_c() {
    let (mut reader, writer): (io::PipeReader, io::PipeWriter) = io::pipe().unwrap();
    meet(
        || reader.read(&mut [0; 9]).unwrap(),
        // SAFETY: the stream is never closed, and the strings end.
        || unsafe {
            let stream: *mut libc::FILE = libc::fdopen(writer.as_raw_fd(), c"w".as_ptr());
            libc::fputs(c"abc".as_ptr(), stream);
            libc::fflush(stream);
        },
    );
}

fn awaited_signal() {
    // SAFETY: the set is plain data, and each pointer is valid for its call.
    unsafe {
        let (mut set, mut signal): (libc::sigset_t, c_int) = mem::zeroed();
        libc::sigaddset(&mut set, libc::SIGUSR1);
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, ptr::null_mut());
        let own: libc::pthread_t = libc::pthread_self();
        meet(
            || (libc::sigwait(&set, &mut signal), signal),
            || _ = libc::pthread_kill(own, libc::SIGUSR1),
        );
    }
}

/// Each end is the first to open it once.
fn named_pipe() {
    let path: &str = &format!("/tmp/named-pipe-{}", std::process::id());
    // SAFETY: the string ends.
    unsafe { libc::mkfifo(CString::new(path).unwrap().as_ptr(), 0o600) };
    let (read, write) = (
        || fs::read_to_string(path).unwrap(),
        || fs::write(path, "abc").unwrap(),
    );
    meet(read, write);
    meet(write, || assert_eq!(read(), "abc"));
    fs::remove_file(path).unwrap();
}

fn whole_messages() {
    const BYTES: usize = 3 << 20;
    let (mut sender, receiver): (UnixStream, UnixStream) = UnixStream::pair().unwrap();
    let mut buffer: Vec<u8> = vec![0; BYTES];
    meet(
        // SAFETY: the buffer has so many bytes.
        || unsafe {
            libc::recv(
                receiver.as_raw_fd(),
                buffer.as_mut_ptr().cast(),
                BYTES,
                libc::MSG_WAITALL,
            )
        },
        || assert_eq!(sender.write(&vec![1; BYTES]).unwrap(), BYTES),
    );
    let (mut reader, mut writer): (io::PipeReader, io::PipeWriter) = io::pipe().unwrap();
    meet(
        || writer.write(&buffer).unwrap(),
        || reader.read_exact(&mut vec![0; BYTES]).unwrap(),
    );
}

fn copied_timer() {
    // SAFETY: the descriptor is new, and the record is plain data.
    let mut copy: File = unsafe {
        let timer: File = File::from_raw_fd(libc::timerfd_create(libc::CLOCK_MONOTONIC, 0));
        let (copy, mut setting): (File, libc::itimerspec) =
            (timer.try_clone().unwrap(), mem::zeroed());
        setting.it_value.tv_sec = 3600;
        assert_eq!(
            libc::timerfd_settime(copy.as_raw_fd(), 0, &setting, ptr::null_mut()),
            0
        );
        copy
    };
    println!("{}", copy.read(&mut [0; 8]).unwrap());
}

/// The C library reads by itself, which is not simulated.
fn read_by_c() {
    let (reader, mut writer): (io::PipeReader, io::PipeWriter) = io::pipe().unwrap();
    meet(
        // SAFETY: the stream is never closed, and the string ends.
        || unsafe { libc::fgetc(libc::fdopen(reader.as_raw_fd(), c"r".as_ptr())) },
        || writer.write_all(b"a").unwrap(),
    );
}

fn sudden_exit() {
    // SAFETY: the call takes no pointers.
    unsafe { libc::_exit(0) }
}

fn start_ticking() {
    static TICKS: AtomicU64 = AtomicU64::new(0);
    thread::spawn(|| {
        loop {
            thread::sleep(Duration::from_millis(100));
            TICKS.fetch_add(1, Relaxed);
        }
    });
}

fn cycle_beside_ticks() {
    start_ticking();
    let (locks, gate): ([Mutex<()>; 2], Barrier) = (Default::default(), Barrier::new(2));
    crate::sum_over(2, |own| {
        let _first = locks[own as usize].lock();
        gate.wait();
        let _second = locks[1 - own as usize].lock();
        0
    });
}

fn lost_beside_ticks() {
    start_ticking();
    let (_sender, receiver) = mpsc::channel::<()>();
    receiver.recv().unwrap();
}

fn long_ticking() {
    let sleep = || (0..300_000).for_each(|_| thread::sleep(Duration::from_secs(1)));
    thread::spawn(sleep).join().unwrap();
    println!("done");
}
