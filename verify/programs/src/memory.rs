//! Accesses that are not one word wide, and programs that use much memory.

use std::hint::black_box;
use std::sync::Mutex;
use std::thread::scope;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("wide-halves", wide_halves),
    ("compared-half", compared_half),
    ("copied-and-read", copied_and_read),
    ("fill", || {
        let bytes: usize = std::env::args().nth(2).unwrap().parse().unwrap();
        black_box(vec![1_u8; bytes]);
    }),
];

const ROUNDS: usize = 20_000;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line<T>([T; 2]);

#[inline(always)]
fn count_up(sums: &mut [f64; 4]) {
    for _ in 0..ROUNDS {
        black_box(&mut *sums).iter_mut().for_each(|sum| *sum += 1.0);
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx")]
fn count_up_widely(sums: &mut [f64; 4]) {
    count_up(sums);
}

/// Two threads add to their halves of a line, with AVX if there is any.
fn wide_halves() {
    let mut line: Line<[f64; 4]> = Line::default();
    scope(|scope| {
        for half in &mut line.0 {
            scope.spawn(move || {
                #[cfg(target_arch = "x86_64")]
                if is_x86_feature_detected!("avx") {
                    // SAFETY: the processor has it.
                    return unsafe { count_up_widely(half) };
                }
                count_up(half);
            });
        }
    });
}

/// One half of a line is only ever read by `memcmp`.
fn compared_half() {
    let Line([sums, key]): &mut Line<[f64; 4]> = &mut Line::default();
    // SAFETY: floats have no padding.
    let key: &[u8] = unsafe { key.align_to().1 };
    scope(|scope| {
        scope.spawn(|| (0..5).for_each(|_| count_up(sums)));
        scope.spawn(|| (0..ROUNDS).filter(|_| black_box(key) == [0; 32]).count());
    });
}

/// One thread copies over all of a line, and another reads a byte from its middle.
fn copied_and_read() {
    let line: Mutex<Line<[u8; 32]>> = Mutex::default();
    let take_turns = |turn: fn(&mut [u8])| {
        for _ in 0..ROUNDS / 10 {
            turn(black_box(line.lock().unwrap().0.as_flattened_mut()));
            (0..50).for_each(|_| std::hint::spin_loop());
        }
    };
    scope(|scope| {
        scope.spawn(|| take_turns(|bytes| bytes.copy_from_slice(black_box(&[1; 64][..]))));
        scope.spawn(|| take_turns(|bytes| _ = black_box(bytes[40])));
    });
}
