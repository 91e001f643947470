//! Programs that mostly allocate.

use std::hint::black_box;
use std::sync::mpsc;

use crate::messages::both;

const BATCH: usize = 1000;

pub(crate) fn boxes(count: usize) {
    (0..count).for_each(|number| _ = black_box(Box::new([number; 4])));
}

fn batch() -> Vec<String> {
    let text =
        |index: usize| "a line of text that is not very long at all"[..8 + index % 32].into();
    black_box((0..BATCH).map(text).collect())
}

pub(crate) fn batches(count: usize) {
    (0..count / BATCH).for_each(|_| drop(batch()));
}

/// One thread frees what another allocates.
pub(crate) fn handed_over(count: usize) {
    let (sender, receiver) = mpsc::sync_channel::<Vec<String>>(4);
    both(
        move || (0..count / BATCH).for_each(|_| sender.send(batch()).unwrap()),
        || receiver.iter().for_each(drop),
    );
}

/// Fills a vector for each megabyte, and keeps them all.
pub(crate) fn pages(megabytes: usize) {
    let fill = |_| (0..1 << 17).collect::<Vec<u64>>();
    black_box((0..megabytes).map(fill).collect::<Vec<Vec<u64>>>());
}

/// Two threads go over their halves of one large vector.
pub(crate) fn working_set(megabytes: usize) {
    let mut numbers: Vec<u64> = (0..(megabytes as u64) << 17).collect();
    let (low, high): (&mut [u64], &mut [u64]) = numbers.split_at_mut(megabytes << 16);
    let double = |half: &mut [u64]| black_box(half).iter_mut().for_each(|number| *number *= 2);
    both(|| double(low), || double(high));
}
