//! Pipes, sockets, files and child processes. Each prints `true`, and natively none would hang.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

/// More than a pipe or a socket holds.
const BYTES: usize = 1 << 19;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("pipe", || stream(io::pipe().unwrap())),
    ("socket", || stream(UnixStream::pair().unwrap())),
    ("small-messages", small_messages),
    ("copy", copy),
    ("late-child", late_child),
    ("fork", fork),
    ("file-lock", file_lock),
];

fn length(mut reader: impl Read) -> usize {
    reader.read_to_end(&mut Vec::new()).unwrap()
}

fn stream((reader, mut writer): (impl Read + Send + 'static, impl Write)) {
    let (reader, data) = (thread::spawn(|| length(reader)), vec![0; BYTES]);
    let first: usize = writer
        .write_vectored(&[IoSlice::new(&[]), IoSlice::new(&data)])
        .unwrap();
    writer.write_all(&data[first..]).unwrap();
    drop(writer);
    println!("{}", reader.join().unwrap() == BYTES);
}

fn small_messages() {
    let (reader, mut writer) = UnixStream::pair().unwrap();
    (0..150).for_each(|_| writer.write_all(b"x").unwrap());
    drop(writer);
    println!("{}", length(reader) == 150);
}

fn copy() {
    let mut cat = Command::new("cat")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut input, mut output) = (cat.stdin.take().unwrap(), cat.stdout.take().unwrap());
    thread::spawn(move || input.write_all(&vec![0; BYTES]));
    let copied: u64 = io::copy(&mut output, &mut File::create("/dev/null").unwrap()).unwrap();
    println!(
        "{}",
        copied == BYTES as u64 && cat.wait().unwrap().success()
    );
}

fn late_child() {
    let (reader, writer) = io::pipe().unwrap();
    let reader = thread::spawn(|| length(reader));
    thread::sleep(Duration::from_millis(1));
    Command::new("head")
        .args(["-c", &BYTES.to_string(), "/dev/zero"])
        .stdout(writer)
        .status()
        .unwrap();
    println!("{}", reader.join().unwrap() == BYTES);
}

/// With a `PATH` of its own a command forks. The other thread must not go on in the child too.
fn fork() {
    static IS_OVER: AtomicBool = AtomicBool::new(false);
    let (reader, mut writer) = io::pipe().unwrap();
    let counter = thread::spawn(move || {
        (0..)
            .take_while(|_| !IS_OVER.load(Relaxed) && writer.write_all(b"x").is_ok())
            .count()
    });
    let reader = thread::spawn(|| length(reader));
    thread::sleep(Duration::from_micros(100));
    let mut child = Command::new("true")
        .env("PATH", "/usr/bin:/bin")
        .spawn()
        .unwrap();
    IS_OVER.store(true, Relaxed);
    println!(
        "{}",
        counter.join().unwrap() == reader.join().unwrap() && child.wait().unwrap().success()
    );
}

fn file_lock() {
    let open = || File::open(std::env::args().nth(2).unwrap()).unwrap();
    let held: File = open();
    held.lock().unwrap();
    let other = thread::spawn(move || open().lock().is_ok());
    thread::sleep(Duration::from_millis(3));
    let has_waited: bool = !other.is_finished();
    drop(held);
    println!("{}", has_waited && other.join().unwrap());
}
