//! What a program sees through the C library's own functions.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::ptr::{null, null_mut};
use std::time::{Duration, Instant, SystemTime};
use std::{mem, thread};

use libc::{pollfd, timespec, timeval};

pub(crate) const ALL: &[(&str, fn())] = &[
    ("c-sleeps", sleeps),
    ("c-select", select),
    ("c-clocks", clocks),
    ("c-priorities", priorities),
    ("late-listener", late_listener),
    ("any-child", any_child),
    ("c-timer", timer),
    ("file-ages", file_ages),
    ("child-timeout", child_timeout),
    ("mostly-in-c", mostly_in_c),
];

/// Prints how many seconds each way to sleep takes. Natively that would be hours.
fn sleeps() {
    let hour: timespec = timespec {
        tv_sec: 3600,
        tv_nsec: 0,
    };
    let mut also: timeval = timeval {
        tv_sec: 3600,
        tv_usec: 0,
    };
    let mut last: Instant = Instant::now();
    let mut lap = |answer: i32| {
        print!(
            "{answer}:{} ",
            mem::replace(&mut last, Instant::now()).elapsed().as_secs()
        )
    };
    // SAFETY: each record is valid, and each list is empty.
    unsafe {
        lap(libc::usleep(3_600_000_000));
        lap(libc::sleep(3600).cast_signed());
        lap(libc::ppoll(null_mut::<pollfd>(), 0, &hour, null()));
        lap(libc::pselect(
            0,
            null_mut(),
            null_mut(),
            null_mut(),
            &hour,
            null(),
        ));
        lap(libc::select(
            0,
            null_mut(),
            null_mut(),
            null_mut(),
            &mut also,
        ));
    }
}

/// Another thread writes after 3 of the 10 seconds.
fn select() {
    let (reader, mut writer) = std::io::pipe().unwrap();
    thread::spawn(move || {
        thread::sleep(Duration::from_secs(3));
        writer.write_all(b"x")
    });
    let (descriptor, mut left): (i32, timeval) = (
        reader.as_raw_fd(),
        timeval {
            tv_sec: 10,
            tv_usec: 500_000,
        },
    );
    // SAFETY: the set is plain data, and has room for the descriptor.
    let ready: i32 = unsafe {
        let mut set: libc::fd_set = mem::zeroed();
        libc::FD_SET(descriptor, &mut set);
        libc::select(descriptor + 1, &mut set, null_mut(), null_mut(), &mut left)
    };
    println!("{ready} {}", left.tv_sec);
}

/// Prints the time of day, and three CPU times in milliseconds, after 20 ms of work and an hour asleep.
fn clocks() {
    let start: Instant = Instant::now();
    while start.elapsed() < Duration::from_millis(20) {
        (0..1000).for_each(|_| std::hint::spin_loop());
    }
    thread::sleep(Duration::from_hours(1));
    // SAFETY: the records are plain data, and valid for the calls.
    unsafe {
        let (mut own, mut time, mut ticks): (libc::clockid_t, timespec, libc::tms) = mem::zeroed();
        libc::pthread_getcpuclockid(libc::pthread_self(), &mut own);
        libc::clock_gettime(own, &mut time);
        libc::times(&mut ticks);
        let thread_ms: i64 = time.tv_sec * 1000 + time.tv_nsec / 1_000_000;
        println!(
            "{} {thread_ms} {} {}",
            libc::time(null_mut()) % 86_400,
            clock() / 1000,
            ticks.tms_utime * 10
        );
    }
}

// SAFETY: this is the C library's signature.
unsafe extern "C" {
    safe fn clock() -> i64;
}

/// A thread lowers its own priority, which its child inherits and the main thread does not.
fn priorities() {
    // SAFETY: the call takes no pointers.
    let own = || unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) };
    let lower = move || {
        // SAFETY: the calls take no pointers.
        let answer: i32 =
            unsafe { libc::setpriority(libc::PRIO_PROCESS, libc::gettid().cast_unsigned(), 7) };
        [answer, own(), thread::spawn(own).join().unwrap()]
    };
    println!("{:?} {}", thread::spawn(lower).join().unwrap(), own());
}

/// An hourly timer is read at once, and again after three and a half hours.
fn timer() {
    let hour: timespec = timespec {
        tv_sec: 3600,
        tv_nsec: 0,
    };
    let setting: libc::itimerspec = libc::itimerspec {
        it_interval: hour,
        it_value: hour,
    };
    let start: Instant = Instant::now();
    // SAFETY: the descriptor is new, and the setting is valid.
    let mut timer: File = unsafe {
        let descriptor: i32 = libc::timerfd_create(libc::CLOCK_MONOTONIC, 0);
        libc::timerfd_settime(descriptor, 0, &setting, null_mut());
        File::from_raw_fd(descriptor)
    };
    for minutes in [0, 210] {
        thread::sleep(Duration::from_mins(minutes));
        let mut count: [u8; 8] = [0; _];
        timer.read_exact(&mut count).unwrap();
        print!(
            "{}:{} ",
            u64::from_ne_bytes(count),
            start.elapsed().as_secs() / 60
        );
    }
}

/// Prints the age in minutes of the file that the next argument names: at first, an hour after a write,
/// and after it has been dated back by a day.
fn file_ages() {
    let path: PathBuf = std::env::args_os().nth(2).unwrap().into();
    let tell = || {
        let modified: SystemTime = fs::metadata(&path).unwrap().modified().unwrap();
        print!("{} ", modified.elapsed().unwrap().as_secs() / 60);
    };
    tell();
    thread::sleep(Duration::from_hours(5));
    fs::write(&path, "new").unwrap();
    thread::sleep(Duration::from_hours(1));
    tell();
    let yesterday: SystemTime = SystemTime::now() - Duration::from_hours(24);
    File::open(&path).unwrap().set_modified(yesterday).unwrap();
    tell();
}

/// A child that takes a fifth of a second is given a minute.
fn child_timeout() {
    let mut child: Child = Command::new("sleep").arg("0.2").spawn().unwrap();
    let start: Instant = Instant::now();
    while child.try_wait().unwrap().is_none() && start.elapsed() < Duration::from_mins(1) {
        thread::sleep(Duration::from_millis(50));
    }
    println!("{}", start.elapsed() < Duration::from_mins(1));
    child.wait().unwrap();
}

/// A thread is already in `epoll_wait` when it gets a descriptor that only a child will make ready.
fn late_listener() {
    // SAFETY: the records are valid for the calls.
    unsafe {
        let (epoll, mut event): (i32, libc::epoll_event) = (libc::epoll_create1(0), mem::zeroed());
        let waiter = thread::spawn(move || libc::epoll_wait(epoll, &mut mem::zeroed(), 1, -1));
        thread::sleep(Duration::from_millis(1));
        let mut shell: Command = Command::new("sh");
        let mut child: Child = shell
            .args(["-c", "sleep 0.1; echo"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        event.events = libc::EPOLLIN as u32;
        let output: i32 = child.stdout.as_ref().unwrap().as_raw_fd();
        libc::epoll_ctl(epoll, libc::EPOLL_CTL_ADD, output, &mut event);
        println!("{}", waiter.join().unwrap());
        child.wait().unwrap();
    }
}

/// The child ends only after another thread has closed its input.
fn any_child() {
    #[expect(clippy::zombie_processes, reason = "`waitpid` takes it")]
    let mut child: Child = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
    let input = child.stdin.take();
    thread::spawn(move || (thread::sleep(Duration::from_millis(1)), drop(input)));
    // SAFETY: the call takes no pointers.
    let ended: i32 = unsafe { libc::waitpid(-1, null_mut(), 0) };
    println!("{}", ended as u32 == child.id());
}

fn mostly_in_c() {
    let text: Vec<u8> = [vec![b'a'; 100_000], vec![0]].concat();
    let cpus: u64 = crate::causes::cpus();
    // SAFETY: both strings end.
    let span = |_: u64| unsafe {
        libc::strspn(
            black_box(text.as_ptr().cast()),
            c"abcdefghijklmnopqrstuvwxyz".as_ptr(),
        )
    } as u64;
    crate::sum_over(cpus, |_| black_box((0..4000 / cpus).map(span).sum()));
}
