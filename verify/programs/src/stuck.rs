//! Programs that would never end.

use std::hint::{black_box, spin_loop};
use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("spin", spin),
    ("crowded-spin", || {
        _ = sum_over(200, |_| {
            spin();
            0
        })
    }),
    ("counting-spin", counting_spin),
    ("own-pipe", own_pipe),
];

fn spin() {
    let flag: AtomicBool = AtomicBool::new(false);
    let flag: &AtomicBool = black_box(&flag);
    while !flag.load(Relaxed) {
        spin_loop();
    }
}

fn counting_spin() {
    let (flag, mut laps): (AtomicBool, u64) = Default::default();
    let flag: &AtomicBool = black_box(&flag);
    while !flag.load(Relaxed) {
        laps += 1;
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    println!("{laps}");
}

fn own_pipe() {
    let (mut reader, _writer) = std::io::pipe().unwrap();
    reader.read_exact(&mut [0]).unwrap();
}
