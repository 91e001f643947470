//! Two threads that take turns, or pass messages.

use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, Condvar, Mutex, MutexGuard, mpsc};
use std::thread::{self, Thread, scope};

pub(crate) fn both(first: impl FnOnce() + Send, second: impl FnOnce()) {
    scope(|scope| {
        scope.spawn(first);
        second();
    });
}

pub(crate) fn condvar_turns(turns: usize) {
    let (turn, changed): (Mutex<usize>, Condvar) = Default::default();
    let play = |player: usize| {
        for own in (player..turns).step_by(2) {
            let mut turn: MutexGuard<'_, usize> = turn.lock().unwrap();
            turn = changed.wait_while(turn, |turn| *turn != own).unwrap();
            *turn += 1;
            changed.notify_one();
        }
    };
    both(|| play(1), || play(0));
}

pub(crate) fn park_turns(turns: usize) {
    let (turn, main): (AtomicUsize, Thread) = (AtomicUsize::new(0), thread::current());
    let play = |player: usize, other: &Thread| {
        for own in (player..turns).step_by(2) {
            while turn.load(Relaxed) != own {
                thread::park();
            }
            turn.store(own + 1, Relaxed);
            other.unpark();
        }
    };
    scope(|scope| play(0, scope.spawn(|| play(1, &main)).thread()));
}

pub(crate) fn barrier_turns(turns: usize) {
    let barrier: Barrier = Barrier::new(2);
    let play = || (0..turns).for_each(|_| _ = barrier.wait());
    both(play, play);
}

pub(crate) fn replies(requests: usize) {
    let (ask, questions) = mpsc::channel::<usize>();
    let (answer, answers) = mpsc::channel::<usize>();
    both(
        move || questions.iter().for_each(|it| answer.send(it).unwrap()),
        move || {
            for request in 0..requests {
                ask.send(request).unwrap();
                answers.recv().unwrap();
            }
        },
    );
}

pub(crate) fn stream(messages: usize) {
    let (sender, receiver) = mpsc::sync_channel::<usize>(256);
    both(
        move || (0..messages).for_each(|it| sender.send(it).unwrap()),
        || _ = black_box(receiver.iter().sum::<usize>()),
    );
}

pub(crate) fn crossbeam_stream(messages: usize) {
    let (sender, receiver) = crossbeam_channel::unbounded::<[usize; 4]>();
    both(
        move || (0..messages).for_each(|it| sender.send([it; 4]).unwrap()),
        || _ = black_box(receiver.iter().map(|it| it[3]).sum::<usize>()),
    );
}
