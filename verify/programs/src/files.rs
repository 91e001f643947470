//! Programs that change files in the working folder. Each has a lock that is held too long.

use std::fs::{self, File, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::causes::{cpus, work};
use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("inbox", inbox),
    ("ledger", ledger),
    ("cached", cached),
    ("tidy-up", tidy_up),
    ("unique-file", unique_file),
    ("shell", shell),
    ("fails-when-fresh", fails_when_fresh),
    ("input-end", input_end),
];

fn contend() {
    let lock: Mutex<u64> = Mutex::new(0);
    sum_over(cpus(), |_| {
        let mut value = lock.lock().unwrap();
        *value ^= work(400_000 / cpus());
        0
    });
}

fn argument() -> String {
    std::env::args().nth(2).unwrap()
}

fn inbox() {
    let jobs: Vec<PathBuf> =
        (fs::read_dir("inbox").unwrap().map(|it| it.unwrap().path())).collect();
    let mut result: String = String::new();
    for job in &jobs {
        contend();
        result += &fs::read_to_string(job).unwrap();
        fs::remove_file(job).unwrap();
    }
    fs::write("result", result).unwrap();
}

fn ledger() {
    contend();
    let mut ledger: File = (File::options().create(true).append(true).open("ledger")).unwrap();
    writeln!(ledger, "entry").unwrap();
}

fn cached() {
    if fs::metadata("cache/result").is_err() {
        contend();
        fs::create_dir_all("cache").unwrap();
        fs::write("cache/result", "done").unwrap();
    }
}

/// Each step fails if it has been done before.
fn tidy_up() {
    contend();
    let count: u32 = fs::read_to_string("link").unwrap().parse().unwrap();
    assert_eq!(count, 1);
    fs::write("link", "2").unwrap();
    fs::rename("inbox", "done").unwrap();
    fs::remove_file("done/0").unwrap();
    fs::create_dir("inbox").unwrap();
    symlink("done/1", "latest").unwrap();
    let mode: u32 = fs::metadata("latest").unwrap().permissions().mode();
    assert_ne!(mode & 0o777, 0o400);
    fs::set_permissions("latest", Permissions::from_mode(0o400)).unwrap();
}

fn unique_file() {
    let date: u128 = (SystemTime::now().duration_since(UNIX_EPOCH).unwrap()).as_nanos();
    let mut bytes: [u8; 8] = [0; _];
    (File::open("/dev/urandom").unwrap().read_exact(&mut bytes)).unwrap();
    let (key, other): (u64, u64) = (RandomState::new().hash_one(0), u64::from_le_bytes(bytes));
    File::create_new(format!("{key:x}")).unwrap();
    println!("{date} {key} {other}");
}

fn shell() {
    contend();
    let status = Command::new("sh").args(["-c", &argument()]).status();
    assert!(status.unwrap().success());
}

fn fails_when_fresh() {
    contend();
    assert!(File::create_new("stamp").is_err());
}

/// Prints where standard input was, and its last bytes.
fn input_end() {
    let mut input: File = std::os::fd::AsFd::as_fd(&io::stdin())
        .try_clone_to_owned()
        .unwrap()
        .into();
    let start: u64 = input.stream_position().unwrap();
    input.seek(SeekFrom::End(-3)).unwrap();
    println!("{start} {}", io::read_to_string(input).unwrap());
}
